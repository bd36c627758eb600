"""The negative free energy F, a lower bound on the log evidence of the linearised model."""

import math

import numpy as np
from scipy.special import gammaln, xlogy

from hugedcm.dcm.arrays import Array
from hugedcm.huge.effects import effect_divergence
from hugedcm.huge.posterior import Mixture, Posterior, Prior, Subjects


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
    size, shape = prior.clustered, subjects.noise_shape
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
    subjects = len(prior.noise_rate)
    fewer, more = occupied * prior.concentration, clusters * prior.concentration
    return float(
        gammaln(more + subjects) - gammaln(more) - gammaln(fewer + subjects) + gammaln(fewer)
    )
