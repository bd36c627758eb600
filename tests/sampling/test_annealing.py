import numpy as np
import pytest
from sampling_toys import enumerate_posterior, linear_cohort, toy_prior, vague_fit

from hugedcm.sampling.annealing import Annealed, AnnealingSettings, anneal, log_labellings


@pytest.mark.parametrize("clusters", [1, 2, 3])
def test_evidence_matches_the_sum_over_all_labellings(clusters):
    toy, prior = linear_cohort([-1.5, -1.0, 1.0, 1.5]), toy_prior(4)
    settings = AnnealingSettings(clusters, particles=100, temperatures=200)
    estimate = anneal(toy, prior, vague_fit(prior).mean, settings).evidence
    exact = enumerate_posterior(toy, prior, clusters).log_evidence
    assert estimate.error < 0.15
    assert abs(estimate.log_evidence - exact) < 3 * estimate.error


def test_one_dominant_weight_is_unreliable():
    lopsided = Annealed(np.array([0.0, -10.0, -10.0, -10.0]))
    assert lopsided.evidence.error > 5
    assert not lopsided.reliable
    assert Annealed(np.zeros(4)).reliable


def test_empty_clusters_are_interchangeable():
    assert log_labellings(4, occupied=2) == pytest.approx(np.log(12))
