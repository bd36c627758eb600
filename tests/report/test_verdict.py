import numpy as np
import pytest

from hugedcm.core.wording import listed
from hugedcm.report.formatting import interval
from hugedcm.report.verdict import answer
from hugedcm.subgroups.assessment import Assessment
from hugedcm.subgroups.verdict import Candidate, Rivals, decide, subgroup_lead

ONE = Candidate(1, 0.0, (40,))
IDS = [f"s{n}" for n in range(40)]


def two(free_energy, **changes):
    return Candidate(**{"clusters": 2, "free_energy": free_energy, "sizes": (25, 15)} | changes)


def three(free_energy, sizes=(20, 12, 8)):
    return Candidate(3, free_energy, sizes)


def told(candidates, continuum=0.0, p=0.01, detectable=None, outliers=()):
    is_tested = candidates[0].clusters == 1 < len(candidates)
    rivals = Rivals(continuum, subgroup_lead(candidates)) if is_tested else None
    verdict = decide(candidates, "collapsed", rivals, lambda *_: p)
    chances = np.isin(range(40), outliers) * 0.9
    said = answer(Assessment(verdict, chances, continuum, None, detectable), candidates, IDS)
    return said.headline, " ".join([*said.paragraphs, *said.cautions])


@pytest.mark.parametrize(
    ("candidates", "more", "headline", "words"),
    [
        ([ONE, two(2.99)], {}, "Undecided", "a hypothesis for new data"),
        ([ONE, two(-1.0)], {}, "Undecided", "describes the fit with K = 1"),
        ([ONE, two(9.0)], {"p": 0.2}, "Undecided", "too often for it to count"),
        ([ONE, two(-7.0)], {"p": 0.4}, "No evidence", "is \N{MINUS SIGN}7.0,"),
        ([ONE, two(-7.0)], {"detectable": 2.5}, "No evidence", "subgroups 2.5 SDs apart"),
        ([ONE, two(-7.0)], {}, "No evidence", "These data say little"),
        ([ONE, two(-7.0)], {"continuum": 12.0}, "continuum", "factor of 12.0"),
        ([ONE, two(-7.0)], {"outliers": [3, 8]}, "No evidence", "no group: s3 and s8"),
        ([ONE, two(-3.7, sizes=(40,))], {}, "No evidence", "formed no second subgroup"),
        ([ONE, two(20.0, sizes=(39, 1))], {}, "No evidence", "formed no second subgroup"),
        ([ONE, two(3.0)], {}, "favour 2 subgroups", "there may be more"),
        ([ONE, two(3.0)], {}, "favour 2 subgroups", "p = 0.01"),
        ([ONE, two(20.0), three(30.0, (25, 15))], {}, "favour 2 subgroups", "left 1 empty"),
        ([ONE, two(20.0), three(22.0)], {}, "most likely 3, but possibly 2", "number is open"),
        ([ONE, two(20.0), three(24.0)], {}, "favour 3 subgroups", "20, 12 and 8"),
        ([two(20.0), three(10.0)], {}, "not tested against one", "no evidence"),
        ([ONE], {}, "not looked for", "Only K = 1"),
        ([Candidate(1, 0.0, (1,))], {}, "One subject", "that subject"),
        ([ONE, two(20.0, converged=False)], {}, "No reliable answer", "K = 2 did not converge"),
        ([ONE, two(-20.0, converged=False)], {}, "No evidence", "K = 2 did not converge"),
        ([Candidate(1, 0.0, (40,), False)], {}, "No reliable answer", "max_iterations"),
        ([Candidate(1, 0.0, (40,), False), two(20.0)], {}, "No reliable answer", "K = 1"),
    ],
)
def test_the_answer_claims_no_more_than_the_evidence(candidates, more, headline, words):
    said = told(candidates, **more)
    assert headline in said[0]
    assert words in said[1]


def test_a_long_list_is_cut_and_counted():
    assert listed(range(8000), most=2) == "0, 1 and 7,998 more"


def test_a_small_effect_keeps_its_digits():
    assert interval(0.00123, 0.00051, 0.00195) == "0.0012 (0.0005 to 0.0019)"
