import numpy as np

from hugedcm.checks.posterior_predictive import replicate
from hugedcm.models.fmri.quality import residual_squares


def test_simulated_subjects_have_their_clusters_moments_and_their_donors_noise(cohort, fits):
    fit, donors = fits[2], np.arange(240) % 12
    clusters = np.arange(240) // 120
    made = replicate(cohort, fit, donors, clusters, np.random.default_rng(0))
    for k in 0, 1:
        drawn = made.true_parameters[clusters == k, : fit.prior.clustered]
        sds = np.sqrt(fit.posterior.mixture.clusters.covariance[k].diagonal())
        gaps = (drawn.mean(axis=0) - fit.posterior.mixture.clusters.mean[k]) / sds
        assert np.abs(gaps).max() < 4 / np.sqrt(120)
        np.testing.assert_allclose(drawn.std(axis=0), sds, rtol=4 / np.sqrt(240))
    np.testing.assert_allclose(
        residual_squares(made.model, made.subjects, made.true_parameters),
        residual_squares(cohort.model, cohort.subjects, fit.means)[donors],
    )
