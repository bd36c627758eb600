import numpy as np
import pytest
from scipy import stats

from hugedcm.group.association import associate, holm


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
