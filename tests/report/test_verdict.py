import pytest

from hugedcm.wording import listed
from hugedcm.workflow.report.verdict import Candidate, judge
from hugedcm.workflow.report.wording import interval

ONE = Candidate(1, 0.0, (40,))


def two(free_energy, **changes):
    return Candidate(**{"clusters": 2, "free_energy": free_energy, "sizes": (25, 15)} | changes)


def three(free_energy, sizes=(20, 12, 8)):
    return Candidate(3, free_energy, sizes)


@pytest.mark.parametrize(
    ("candidates", "clusters", "headline", "words"),
    [
        ([ONE, two(2.99)], 1, "No evidence", "cannot tell"),
        ([ONE, two(1.0)], 1, "No evidence", "K = 2 ranks first"),
        ([ONE, two(-2.0)], 1, "No evidence", "cannot tell"),
        ([ONE, two(-7.0)], 1, "No evidence", "7.0 in favour of one group"),
        ([ONE, two(-3.7, sizes=(40,))], 1, "No evidence", "all 40 subjects into one"),
        ([ONE, two(50.0, sizes=(40,))], 2, "No evidence", "empty cluster is not a subgroup"),
        ([ONE, two(3.0)], 2, "favour 2 subgroups", "there may be more"),
        ([ONE, two(20.0), three(30.0, (25, 15))], 3, "favour 2 subgroups", "left 1 empty"),
        ([ONE, two(20.0), three(22.0)], 2, "whether there are 2 or 3", "the simplest"),
        ([ONE, two(1.5), three(4.0)], 2, "whether there are 2 or 3", "factor of 4.0"),
        ([ONE, two(20.0), three(24.0)], 3, "favour 3 subgroups", "20, 12 and 8"),
        ([ONE, two(20.0, sizes=(39, 1))], 2, "favour 2 subgroups", "outlier"),
        ([two(20.0), three(10.0)], 2, "not tested against one", "no evidence"),
        ([ONE], 1, "not looked for", "Only K = 1"),
        ([Candidate(1, 0.0, (1,))], 1, "One subject", "that subject"),
        ([ONE, two(20.0, converged=False)], 1, "No reliable answer", "K = 2 had already"),
        ([ONE, two(-20.0, converged=False)], 1, "No evidence", "K = 2 did not converge"),
        ([Candidate(1, 0.0, (40,), False)], 1, "No reliable answer", "max_iterations"),
        ([Candidate(1, 0.0, (40,), False), two(20.0)], 2, "No reliable answer", "K = 1"),
    ],
)
def test_the_answer_claims_no_more_than_the_evidence(candidates, clusters, headline, words):
    verdict = judge(candidates)
    assert verdict.chosen.clusters == clusters
    assert headline in verdict.headline
    assert words in " ".join([verdict.reason, *verdict.cautions])


def test_a_long_list_is_cut_and_counted():
    assert listed(range(8000), most=2) == "0, 1 and 7,998 more"


def test_a_small_effect_keeps_its_digits():
    assert interval(0.00123, 0.00051, 0.00195) == "0.0012 (0.0005 to 0.0019)"
