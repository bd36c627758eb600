import numpy as np
import pytest
from scipy import stats

from hugedcm.checks.verdicts import detection
from hugedcm.group.association import associate, holm
from hugedcm.group.consensus import consensus_matrix, subject_stability
from hugedcm.group.two_step import classifier_accuracy, mixture_labels
from hugedcm.validation.calibration.rates import near_best


def test_numbers_give_the_kruskal_wallis_statistic_without_the_missing():
    random = np.random.default_rng(0)
    clusters = np.arange(90) % 3
    values = (random.normal(size=90) + 0.3 * clusters).round(1)
    found = associate(np.append(clusters, 0), [*values.tolist(), None], random)
    expected = stats.kruskal(*(values[clusters == k] for k in range(3)))
    assert found.subjects == 90
    assert found.strength == pytest.approx(expected.statistic / 89)
    assert found.p == pytest.approx(expected.pvalue, abs=0.02)  # Four Monte Carlo SDs at most.


def test_categories_give_cramers_v_and_fishers_p():
    table = np.array([[8, 2], [3, 7]])
    cells = ["f"] * 8 + ["m"] * 2 + ["f"] * 3 + ["m"] * 7
    found = associate(np.repeat([0, 1], 10), cells, np.random.default_rng(0))
    assert found.strength == pytest.approx(stats.contingency.association(table) ** 2)
    assert found.p == pytest.approx(stats.fisher_exact(table).pvalue, abs=0.01)


def test_one_cluster_has_no_association():
    assert associate(np.zeros(3, int), [1.0, 2.0, 3.0], np.random.default_rng(0)).p is None


def test_holm_steps_down_and_never_reorders():
    np.testing.assert_allclose(holm([0.04, 0.01, 0.03, 0.9]), [0.09, 0.04, 0.09, 0.9])


def test_consensus_ignores_names_of_clusters_and_absent_subjects():
    labels = np.array([[0, 0, 1, -1], [1, 1, -1, 0], [0, 1, 1, -1]])
    together = consensus_matrix(labels)
    np.testing.assert_allclose(together[0], [1, 2 / 3, 0, 0])
    assert np.isnan(together[2, 3])
    stability = subject_stability(labels, np.array([0, 0, 1, 1]))
    np.testing.assert_allclose(stability, [(2 + 1 / 2) / 3, (2 + 1 / 3) / 3, (1 + 1 / 2) / 2, 1])


def test_the_second_step_finds_groups_only_where_there_are_some():
    noise, groups = np.random.default_rng(0).normal(size=(100, 3)), np.arange(100) % 2
    names, apart = groups.astype(str).tolist(), noise + 8 * groups[:, None]
    count, labels = mixture_labels(apart, [1, 2, 3], seed=0)
    assert count == 2 and len({*zip(labels, groups, strict=True)}) == 2
    assert mixture_labels(noise, [1, 2], seed=0)[0] == 1
    assert classifier_accuracy(apart, names, seed=0) == 1
    assert classifier_accuracy(noise, names, seed=0) < 0.7  # Four SDs above chance.
    assert classifier_accuracy(noise, [None] * 100, seed=0) is None


@pytest.mark.parametrize("hits", [0, 3, 10])
def test_rates_have_exact_intervals(hits):
    found = detection(
        [
            {
                "answer": "subgroups" if n < hits else "undecided",
                "subgroups": 2,
                "log_bayes_factor": 3.1,
            }
            for n in range(10)
        ]
    )
    assert found["rate"] == hits / 10
    expected = stats.binomtest(hits, 10).proportion_ci()
    assert (found["lower"], found["upper"]) == pytest.approx(expected, abs=1e-4)


def test_restarts_are_judged_by_the_best_of_either_start_and_failures_count():
    def restarts(start, *values):
        return {"study": "s", "start": start}, [{"K": 2, "free_energy": one} for one in values]

    table = near_best([restarts("search", -10, -10.5), restarts("random", -10.9, -12, -12, None)])
    assert [row["within_1_nat"] for row in table] == [1, 0.25]
