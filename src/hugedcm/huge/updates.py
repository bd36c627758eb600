"""The closed-form updates, and the negative free energy F that they raise.

Equation numbers are those of Yao et al. (2018). Covariates z_n add B' z_n to a subject's expected
parameters; B (M, C) is shared by all clusters, or each has its own. docs/method.md derives that.
"""

import math

import numpy as np
from scipy.special import digamma, gammaln, softmax, xlogy

from hugedcm.core.arrays import Array, times, weighted_sums
from hugedcm.core.likelihood import Statistics
from hugedcm.huge.posterior import Clusters, Effects, Mixture, Posterior, Prior, Subjects


def update_effects(prior: Prior, assignments: Array, means: Array, precision: Array) -> Effects:
    """For cluster precisions (K, C, C). The cluster means are maximised out, as they move next."""
    z, size = prior.covariates, prior.clustered
    assert z is not None
    weighted = assignments.T[:, :, None] * z
    totals, squares = weighted.sum(axis=1), weighted.mT @ z
    strength = assignments.sum(axis=0) + prior.cluster_strength
    shifted = means[:, :size] - prior.cluster_mean
    centred = squares - totals[:, :, None] * totals[:, None, :] / strength[:, None, None]
    centres = assignments.T @ shifted / strength[:, None]
    information = (weighted.mT @ shifted - totals[:, :, None] * centres[:, None, :]) @ precision

    def pooled(of_clusters: Array) -> Array:
        return of_clusters.sum(axis=0, keepdims=True) if prior.shared_effects else of_clusters

    def curvature(moments: Array) -> Array:
        count = z.shape[1] * size
        each = np.einsum("kmn,kij->kminj", moments, precision).reshape(-1, count, count)
        return pooled(each) + np.diag(1 / prior.effect_variances.ravel())

    information = pooled(information)
    mean = np.linalg.solve(
        curvature(centred), information.reshape(len(information), -1, 1)
    ).reshape(information.shape)
    covariance = np.linalg.inv(curvature(squares)).reshape(
        information.shape + information.shape[1:]
    )
    return Effects(z, mean, covariance)


def effect_scatter(effects: Effects, assignments: Array) -> Array:
    """What the uncertainty of B adds to each cluster's scale matrix, (K, C, C)."""
    squares = (assignments.T[:, :, None] * effects.covariates).mT @ effects.covariates
    return np.einsum("...mn,...minj->...ij", squares, effects.covariance)


def effect_trace(effects: Effects, precision: Array) -> Array:
    """What B's uncertainty adds to each subject's squared distance from each cluster, (N, K)."""
    traces = np.einsum("...ij,...minj->...mn", precision, effects.covariance)
    return ((effects.covariates @ traces) * effects.covariates).sum(axis=2).T


def effect_divergence(prior: Prior, effects: Effects) -> float:
    """The Kullback-Leibler divergence of B's posterior from its prior, which F loses."""
    mean = effects.mean.reshape(len(effects.mean), -1)
    covariance = effects.covariance.reshape(mean.shape + mean.shape[1:])
    variance = prior.effect_variances.ravel()
    squares = (np.diagonal(covariance, axis1=1, axis2=2) + mean**2) / variance
    log_det = np.linalg.slogdet(covariance).logabsdet.sum()
    return float((squares - 1 + np.log(variance)).sum() - log_det) / 2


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
        spread = spread - effect_trace(mixture.effects, clusters.precision)
    return spread / 2 + digamma(mixture.weights)


def update_assignments(mixture: Mixture, means: Array, covariances: Array) -> Array:
    """Eq. 18."""
    clusters = mixture.clusters
    size = clusters.mean.shape[1]
    spread = means[:, :size] - mixture.centres
    distance = ((spread @ clusters.precision) * spread).sum(axis=2).T
    trace_term = np.tensordot(
        covariances[:, :size, :size], clusters.precision, axes=([1, 2], [1, 2])
    )
    return softmax(cluster_log_priors(mixture) - (distance + trace_term) / 2, axis=1)


def cluster_prior(mixture: Mixture) -> tuple[Array, Array]:
    """Eq. 20: each subject's prior precision (N, C, C), and that times its prior mean (N, C)."""
    assignments, precision = mixture.assignments, mixture.clusters.precision
    informations = assignments.T[:, :, None] * (mixture.centres @ precision)
    return weighted_sums(assignments, precision), informations.sum(axis=0)


def empirical_prior(prior: Prior, mixture: Mixture) -> tuple[Array, Array]:
    """The same over all parameters, (N, P, P) and (N, P)."""
    count, size, total = len(mixture.assignments), prior.clustered, len(prior.mean)
    precision, information = np.zeros((count, total, total)), np.empty((count, total))
    precision[:, :size, :size], information[:, :size] = cluster_prior(mixture)
    fixed = np.arange(size, total)
    precision[:, fixed, fixed] = 1 / prior.fixed_variance
    information[:, size:] = prior.fixed_mean / prior.fixed_variance
    return precision, information


def data_precision(statistics: Statistics, noise_precision: Array) -> Array:
    """G' Lambda G of Eq. 19."""
    subjects, series, size = statistics.cross.shape
    flat = noise_precision[:, None, :] @ statistics.gram.reshape(subjects, series, size * size)
    return flat.reshape(subjects, size, size)


def data_gradient(statistics: Statistics, noise_precision: Array) -> Array:
    """G' Lambda e of Eq. 19."""
    return times(statistics.cross.mT, noise_precision)


def update_noise_rate(prior_rate: Array, statistics: Statistics, covariances: Array) -> Array:
    """Eqs. 21 and 22. Eq. 12's text swaps the names: a is the shape and b the rate."""
    subjects, series, size = statistics.cross.shape
    gram = statistics.gram.reshape(subjects, series, size * size)
    trace_term = times(gram, covariances.reshape(subjects, size * size))
    return prior_rate + (statistics.squared_error + trace_term) / 2


def free_energy(prior: Prior, posterior: Posterior) -> float:
    """Eq. 24, which misprints nu_0 for nu_k once and Sigma_n for Sigma_h twice.

    This form holds only if weights, clusters and noise are freshly updated for the assignments
    and the subjects' Gaussians.
    """
    return mixture_terms(prior, posterior.mixture) + math.fsum(
        subject_terms(prior, posterior.subjects)
    )


def mixture_terms(prior: Prior, mixture: Mixture) -> float:
    size, clusters, count = prior.clustered, mixture.clusters, len(mixture.weights)
    weights = (
        gammaln(count * prior.concentration)
        - count * gammaln(prior.concentration)
        - gammaln(mixture.weights.sum())
        + gammaln(mixture.weights).sum()
    )
    halves = np.arange(size) / 2  # Of the multivariate gamma function.
    each_cluster = (
        (gammaln(clusters.dof[:, None] / 2 - halves) - gammaln(prior.cluster_dof / 2 - halves)).sum(
            axis=1
        )
        + prior.cluster_dof / 2 * np.linalg.slogdet(prior.cluster_scale).logabsdet
        - clusters.dof / 2 * clusters.log_det_scale
        + size / 2 * np.log(prior.cluster_strength / clusters.strength)
    )
    entropy = -xlogy(mixture.assignments, mixture.assignments).sum()
    divergence = effect_divergence(prior, mixture.effects) if mixture.effects else 0.0
    return float(weights + each_cluster.sum() + entropy - divergence)


def subject_terms(prior: Prior, subjects: Subjects) -> Array:
    """Each subject's part of F, (N,)."""
    size, shape, noise = prior.clustered, subjects.noise_shape, -subjects.noise_rate
    if prior.noise_shape:
        noise = (
            prior.noise_shape * np.log(prior.noise_rate)
            - gammaln(prior.noise_shape)
            + gammaln(shape)
            - shape * np.log(subjects.noise_rate)
            - (shape - prior.noise_shape) * math.log(2 * math.pi)
        )
    variance = np.diagonal(subjects.covariance, axis1=1, axis2=2)[:, size:]
    squares = variance + np.square(subjects.mean[:, size:] - prior.fixed_mean)
    gaussian = (
        np.linalg.slogdet(subjects.covariance).logabsdet
        - (np.log(prior.fixed_variance) + squares / prior.fixed_variance).sum(axis=1)
        + len(prior.mean)
        + size * math.log(2)
    )
    return noise.sum(axis=1) + gaussian / 2


def empty_cluster_cost(prior: Prior, occupied: int, clusters: int) -> float:
    """What F loses when a fit with `occupied` clusters is padded with empty ones to `clusters`."""
    subjects = prior.subjects
    fewer, more = occupied * prior.concentration, clusters * prior.concentration
    return float(
        gammaln(more + subjects) - gammaln(more) - gammaln(fewer + subjects) + gammaln(fewer)
    )
