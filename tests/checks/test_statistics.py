import numpy as np
import pytest
from scipy import stats

from hugedcm.checks.tables import consensus_matrix, subject_stability
from hugedcm.checks.verdicts import detection


def test_consensus_ignores_names_of_clusters_and_absent_subjects():
    labels = np.array([[0, 0, 1, -1], [1, 1, -1, 0], [0, 1, 1, -1]])
    together = consensus_matrix(labels)
    np.testing.assert_allclose(together[0], [1, 2 / 3, 0, 0])
    assert np.isnan(together[2, 3])
    stability = subject_stability(labels, np.array([0, 0, 1, 1]))
    np.testing.assert_allclose(stability, [(2 + 1 / 2) / 3, (2 + 1 / 3) / 3, (1 + 1 / 2) / 2, 1])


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
