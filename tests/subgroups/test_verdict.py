"""The one rule, case by case."""

import pytest

from hugedcm.subgroups.verdict import KNOWN_ERROR, Candidate, Rivals, decide, smallest_subgroup

OLDER = "ascent", "published"
ONE = Candidate(1, 0.0, (60,))


def two(lead, sizes=(30, 30), **more):
    return Candidate(2, lead, sizes, **more)


def three(lead, sizes=(20, 20, 20), **more):
    return Candidate(3, lead, sizes, **more)


# The fits, the rivals and the p-value; then the answer, its reason and the K that is described.
EVERY_SCHEME = {
    "a clear lead": ([ONE, two(20)], Rivals(0, 20), 0.01, "subgroups evidence 2"),
    "no p-value": ([ONE, two(20)], Rivals(0, 20), None, "subgroups evidence 2"),
    "just significant": ([ONE, two(20)], Rivals(0, 20), 0.05, "subgroups evidence 2"),
    "chance gives as much": ([ONE, two(20)], Rivals(0, 20), 0.06, "undecided chance 2"),
    "three groups": ([ONE, two(20), three(30)], Rivals(0, 30), 0.01, "subgroups evidence 3"),
    "a spare cluster": (
        [ONE, two(20), three(21, (30, 30))],
        *(Rivals(0, 20), 0.01, "subgroups evidence 2"),
    ),
    "a weak lead": ([ONE, two(2.9)], Rivals(0, 2.9), 0.01, "undecided close 2"),
    "just behind": ([ONE, two(-1.4)], Rivals(0, -1.4), 0.5, "undecided close 1"),
    "well behind": ([ONE, two(-1.6)], Rivals(2.9, -1.6), 0.5, "one_group evidence 1"),
    "a continuum": ([ONE, two(-9)], Rivals(3, -9), 0.5, "continuum evidence 1"),
    "an empty cluster": ([ONE, two(-4, (60,))], Rivals(0, None), 1.0, "one_group evidence 1"),
    "two strays": ([ONE, two(30, (58, 2))], Rivals(0, None), 1.0, "one_group evidence 1"),
    "a fickle F": ([ONE, two(20, error=25.0)], Rivals(0, 20), 0.01, "undecided close 2"),
    "the leader is unfinished": (
        [ONE, two(20, converged=False)],
        *(Rivals(0, 20), 0.01, "undecided unconverged 2"),
    ),
    "one cluster is unfinished": (
        [Candidate(1, 0.0, (60,), converged=False), two(20)],
        *(Rivals(0, 20), 0.01, "undecided unconverged 2"),
    ),
    "a loser is unfinished": (
        [ONE, two(20), three(10, converged=False)],
        *(Rivals(0, 20), 0.01, "subgroups evidence 2"),
    ),
    "one cluster was not tried": ([two(0), three(9)], None, None, "undecided untested 3"),
    "only one cluster was tried": ([ONE], None, None, "undecided untested 1"),
}
OLDER_SCHEMES = {
    "the scheme missed them": ([ONE, two(-30)], Rivals(0, 20), 0.01, "undecided missed 1"),
    "it left a cluster empty": ([ONE, two(-4, (60,))], Rivals(0, 20), 0.01, "undecided missed 1"),
    "it split a continuum": ([ONE, two(30)], Rivals(40, -8), 0.5, "continuum evidence 1"),
    "the rivals hardly agree": ([ONE, two(30)], Rivals(0, 1), 0.01, "undecided close 2"),
    "the rivals form no split": ([ONE, two(30)], Rivals(0, None), 1.0, "one_group evidence 1"),
}
CASES = [
    pytest.param(scheme, *case, id=f"{scheme}: {name}")
    for schemes, cases in ((KNOWN_ERROR, EVERY_SCHEME), (OLDER, OLDER_SCHEMES))
    for scheme in schemes
    for name, case in cases.items()
]


@pytest.mark.parametrize(("scheme", "fits", "rivals", "p_value", "wanted"), CASES)
def test_the_answer_and_its_reason(scheme, fits, rivals, p_value, wanted):
    found = decide(fits, scheme, rivals, lambda *_: p_value)
    assert f"{found.answer} {found.reason} {found.clusters}" == wanted
    assert found.p_value == p_value


@pytest.mark.parametrize("scheme", KNOWN_ERROR)
@pytest.mark.parametrize(("margin", "answer"), [(-0.01, "undecided"), (0.01, "subgroups")])
def test_a_lead_must_be_strong_and_beyond_the_known_error(scheme, margin, answer):
    fits = [ONE, two(max(3, KNOWN_ERROR[scheme]) + margin)]
    assert decide(fits, scheme, Rivals(0, 20)).answer == answer


def test_the_factor_is_against_the_best_fit_without_subgroups():
    found = decide([ONE, two(10, (58, 2)), three(14, (29, 29, 2))], "collapsed", Rivals(0, 4))
    assert (found.log_bayes_factor, found.clusters, found.groups) == (4, 3, 2)


def test_a_split_that_its_refit_undid_is_not_confirmed():
    found = decide([ONE, two(-4, (60,))], "collapsed", Rivals(0, 9))
    assert (found.answer, found.reason, found.clusters) == ("undecided", "unconfirmed", 1)


def test_the_price_of_a_spare_cluster_is_marked_as_such():
    found = decide([ONE, two(-4, (60,))], "collapsed", Rivals(0, None))
    assert (found.log_bayes_factor, found.has_split) == (-4, False)


@pytest.mark.parametrize(("lead", "others"), [(18, (3,)), (22, (2,)), (16, ()), (24, ())])
def test_numbers_of_subgroups_within_three_nats_stay_open(lead, others):
    assert decide([ONE, two(20), three(lead)], "collapsed", Rivals(0, 20)).other_counts == others


def test_the_smallest_subgroup_grows_with_the_cohort():
    assert [smallest_subgroup(count) for count in (4, 12, 60, 800)] == [3, 3, 4, 15]
