from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from linear_huge import blobs, linear_problem

from hugedcm.core.covariates import code, design
from hugedcm.group.purity import balanced_purity, matched_groups
from hugedcm.huge import selection
from hugedcm.huge.fit import Restart, best_restart
from hugedcm.huge.inversion import Inverter, Settings
from hugedcm.huge.partitions import PartitionSearch
from hugedcm.huge.restarts import run_restarts
from hugedcm.io.results import restart_table

NOBODY = SimpleNamespace(model=None, ids=())
TRUE_LABELS = np.repeat([0, 1, 2], 8)


def three_blobs(**settings):
    random = np.random.default_rng(0)
    truth = blobs(random, [[2, 0], [-2, 0], [0, 2.5]], 8)
    inverter = Inverter(
        *linear_problem(random, truth, cluster_dof=30.0, cluster_scale=np.eye(2)),
        Settings(**settings),
    )
    return inverter, inverter.fit_shared()


@pytest.mark.parametrize(
    "labels",
    [np.zeros(24, int), np.arange(24) % 3, np.repeat([0, 1, 2, 2, 2, 2], 4)],
    ids=["needs splits", "needs reassignments", "needs a split and a merge"],
)
def test_the_search_mends_a_bad_partition(labels):
    inverter, shared = three_blobs()
    search = PartitionSearch(inverter.likelihood, inverter.prior, shared, 3, inverter.converge)
    np.testing.assert_array_equal(search.run(labels).state.labels, TRUE_LABELS)


@pytest.mark.parametrize("start", ["search", "kmeans", "random"])
def test_a_restart_does_not_depend_on_its_batch(start):
    inverter, shared = three_blobs(start=start)
    together, best = run_restarts(NOBODY, inverter, shared, 4, range(1, 6))
    alone = [run_restarts(NOBODY, inverter, shared, 4, [n])[0][0] for n in range(1, 6)]
    assert together == alone
    assert best.restart == best_restart(alone)
    sizes = np.bincount(best.labels, minlength=4).tolist()
    assert sizes == sorted(sizes, reverse=True)


def test_seeds_differ_by_study_seed_and_restart():
    energies = set()
    for seed in 0, 1:
        inverter, _ = three_blobs(start="random", seed=seed, max_iterations=1)
        energies |= {one.free_energy for one in run_restarts(NOBODY, inverter, None, 2, [1, 2])[0]}
    assert len(energies) == 4


def test_running_out_of_iterations_is_marked_and_reported():
    inverter, _ = three_blobs(start="random", max_iterations=2)
    records, fit = run_restarts(NOBODY, inverter, None, 2, [1])
    assert (fit.restart.converged, fit.restart.iterations) == (False, 2)
    assert "no restart converged" in next(selection.doubts([fit], records))


def test_a_failed_restart_is_recorded_and_the_others_go_on(monkeypatch):
    inverter, _ = three_blobs(start="random")
    linearise, calls = inverter.likelihood.linearise, iter(range(10**6))

    def failing_once(*arguments):
        if next(calls) == 0:
            raise np.linalg.LinAlgError("Singular matrix")
        return linearise(*arguments)

    monkeypatch.setattr(inverter.likelihood, "linearise", failing_once)
    records, fit = run_restarts(NOBODY, inverter, None, 2, [1, 2])
    assert fit.restart.number == 2
    assert restart_table(records)["status"] == ["failed: Singular matrix", "converged"]
    assert "1 of 2 restarts failed" in next(selection.doubts([fit], records))


def test_an_unconverged_fit_does_not_win_and_is_not_passed_over_in_silence():
    inverter, shared = three_blobs()
    records, three = run_restarts(NOBODY, inverter, shared, 3, [1])
    higher = Restart(3, 2, three.free_energy + 10, 500, converged=False)
    assert best_restart([higher, *records]) == three.restart
    assert "passed over" in next(selection.doubts([three], [*records, higher]))
    one = run_restarts(NOBODY, inverter, shared, 1, [1])[1]
    assert selection.described([one, three]) is three
    unfinished = selection.assessor([one, replace(three, restart=higher)]).verdict(draws=0)
    assert (unfinished.answer, unfinished.reason) == ("undecided", "unconverged")


def test_a_local_optimum_below_a_padded_smaller_fit_is_reported():
    inverter, shared = three_blobs()
    three, four = (run_restarts(NOBODY, inverter, shared, k, [1])[1] for k in (3, 4))
    assert not list(selection.doubts([three, four], [three.restart, four.restart]))
    four = replace(four, restart=replace(four.restart, free_energy=four.free_energy - 2))
    assert "local optimum" in next(selection.doubts([three, four], [three.restart, four.restart]))


def test_balanced_purity_has_the_papers_value_and_ignores_the_unlabelled():
    labels = ["control"] * 26 + ["patient"] * 11
    one_wrong = np.array([0] * 27 + [1] * 10)
    assert balanced_purity(one_wrong, labels, 2) == pytest.approx(0.955, abs=5e-4)
    assert balanced_purity(np.zeros(37, int), labels, 1) == 0.5
    assert balanced_purity(np.array([1, 0, 0]), ["a", "b", None], 2) == 1
    assert balanced_purity(one_wrong, [None] * 37, 2) is None
    assert matched_groups(1 - one_wrong, labels, 3) == ["patient", "control", None]


PEOPLE = {
    f"sub-{n}": {"age": age, "site": site}
    for n, (age, site) in enumerate(zip([20.0, 30, 45, 50, 61, 70], "abcabc", strict=True))
}


def test_categories_are_coded_against_the_first_level_and_all_is_standardised():
    regressors = code(PEOPLE, ["age", "site"])
    assert [one.name for one in regressors] == ["age", "site=b", "site=c"]
    columns = design(PEOPLE, regressors)
    np.testing.assert_allclose(
        [columns.mean(axis=0), columns.std(axis=0)], [[0] * 3, [1] * 3], atol=1e-12
    )
    assert (columns[:, 1] > 0).tolist() == [False, True, False] * 2


@pytest.mark.parametrize(
    ("change", "traits", "message"),
    [
        ({"age": None}, ["age"], "'age' is missing for sub-1"),
        ({"age": "thirty"}, ["age"], "text such as 'thirty'"),
        ({}, ["sex"], "no 'sex'; they have: age, site"),
        ({}, ["age", "age"], "one follows from the others"),
    ],
)
def test_unusable_covariates_are_named(change, traits, message):
    with pytest.raises(ValueError, match=message):
        code(PEOPLE | {"sub-1": PEOPLE["sub-1"] | change}, traits)
