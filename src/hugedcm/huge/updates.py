"""The closed-form updates. Equation numbers are those of Yao et al. (2018)."""

import numpy as np
from scipy.special import digamma, softmax

from hugedcm.dcm.arrays import Array, times, weighted_sums
from hugedcm.dcm.likelihood import Statistics
from hugedcm.huge.effects import effect_blur, effect_scatter, update_effects
from hugedcm.huge.posterior import Clusters, Effects, Mixture, Prior


def update_weights(prior: Prior, assignments: Array) -> Array:
    """The Dirichlet over cluster weights, from assignments of shape (N, K)."""
    # Eq. 15 prints a "- 1" here, which conjugacy does not give.
    return prior.concentration + assignments.sum(axis=0)


def update_clusters(
    prior: Prior,
    assignments: Array,
    means: Array,
    covariances: Array,
    effects: Effects | None = None,
) -> Clusters:
    """Eq. 16, centred on m_k so that an empty cluster needs no division by its size."""
    size, shares = prior.clustered, assignments.T[:, :, None]
    means = means[None, :, :size]
    scatter = weighted_sums(assignments.T, covariances[:, :size, :size])
    if effects is not None:
        means, scatter = means - effects.offsets, scatter + effect_scatter(effects, assignments)
    counts = assignments.sum(axis=0)
    strength = counts + prior.cluster_strength
    centre = ((shares.mT @ means)[:, 0] + prior.cluster_strength * prior.cluster_mean) / strength[
        :, None
    ]
    spread, shift = means - centre[:, None, :], centre - prior.cluster_mean
    scale = (
        prior.cluster_scale
        + scatter
        + (spread * shares).mT @ spread
        + prior.cluster_strength * shift[:, :, None] * shift[:, None, :]
    )
    return Clusters(centre, strength, counts + prior.cluster_dof, scale)


def update_mixture(
    prior: Prior,
    assignments: Array,
    means: Array,
    covariances: Array,
    previous: Mixture | None = None,
) -> Mixture:
    """Weights, clusters and covariate effects for the given assignments.

    Effects and clusters depend on each other. Taking turns from `previous` cannot lower F.
    """
    effects = None
    if prior.covariates is not None:
        clusters = (
            previous.clusters
            if previous
            else update_clusters(prior, assignments, means, covariances)
        )
        effects = update_effects(prior, assignments, means, clusters.precision)
        for _ in range(0 if previous else 2):
            clusters = update_clusters(prior, assignments, means, covariances, effects)
            effects = update_effects(prior, assignments, means, clusters.precision)
    clusters = update_clusters(prior, assignments, means, covariances, effects)
    return Mixture(assignments, update_weights(prior, assignments), clusters, effects)


def cluster_log_priors(mixture: Mixture) -> Array:
    """The terms of Eq. 18 that no subject's Gaussian enters. Its Sigma_k is the scale S_k."""
    clusters = mixture.clusters
    size = clusters.mean.shape[1]
    multi_digamma = digamma((clusters.dof[:, None] - np.arange(size)) / 2).sum(axis=1)
    spread = multi_digamma - clusters.log_det_scale - size / clusters.strength
    if mixture.effects is not None:
        spread = spread - effect_blur(mixture.effects, clusters.precision)
    return spread / 2 + digamma(mixture.weights)


def update_assignments(mixture: Mixture, means: Array, covariances: Array) -> Array:
    """Eq. 18."""
    clusters = mixture.clusters
    size = clusters.mean.shape[1]
    spread = means[:, :size] - mixture.centres
    distance = ((spread @ clusters.precision) * spread).sum(axis=2).T
    blur = np.tensordot(covariances[:, :size, :size], clusters.precision, axes=([1, 2], [1, 2]))
    return softmax(cluster_log_priors(mixture) - (distance + blur) / 2, axis=1)


def cluster_prior(mixture: Mixture) -> tuple[Array, Array]:
    """Eq. 20: each subject's prior precision (N, C, C), and that times its prior mean (N, C)."""
    assignments, precision = mixture.assignments, mixture.clusters.precision
    pulls = assignments.T[:, :, None] * (mixture.centres @ precision)
    return weighted_sums(assignments, precision), pulls.sum(axis=0)


def empirical_prior(prior: Prior, mixture: Mixture) -> tuple[Array, Array]:
    """The same over all parameters, (N, P, P) and (N, P)."""
    count, size, total = len(mixture.assignments), prior.clustered, len(prior.mean)
    precision, pull = np.zeros((count, total, total)), np.empty((count, total))
    precision[:, :size, :size], pull[:, :size] = cluster_prior(mixture)
    fixed = np.arange(size, total)
    precision[:, fixed, fixed] = 1 / prior.fixed_variance
    pull[:, size:] = prior.fixed_mean / prior.fixed_variance
    return precision, pull


def data_precision(statistics: Statistics, noise_precision: Array) -> Array:
    """G' Lambda G of Eq. 19."""
    subjects, regions, size = statistics.cross.shape
    flat = noise_precision[:, None, :] @ statistics.gram.reshape(subjects, regions, size * size)
    return flat.reshape(subjects, size, size)


def data_gradient(statistics: Statistics, noise_precision: Array) -> Array:
    """G' Lambda e of Eq. 19."""
    return times(statistics.cross.mT, noise_precision)


def update_noise_rate(prior_rate: Array, statistics: Statistics, covariances: Array) -> Array:
    """Eqs. 21 and 22. Eq. 12's text swaps the names: a is the shape and b the rate."""
    subjects, regions, size = statistics.cross.shape
    gram = statistics.gram.reshape(subjects, regions, size * size)
    blur = times(gram, covariances.reshape(subjects, size * size))
    return prior_rate + (statistics.squared_error + blur) / 2
