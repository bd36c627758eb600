"""Subjects' DCMs as Gaussian likelihoods of their clustered parameters."""

import math

import numpy as np

from hugedcm.dcm.arrays import Array, times
from hugedcm.huge import updates
from hugedcm.huge.free_energy import subject_terms
from hugedcm.huge.posterior import Mixture, Prior, Subjects
from hugedcm.subgroups.model import divide_prior
from hugedcm.subgroups.scaling import Expectations

# Nats a parameter. Noise alone lets a likelihood rise by half a nat a parameter above its fit.
HEADROOM = 2.0


def expectations(prior: Prior) -> Expectations:
    variance = prior.cluster_variance
    return Expectations(
        prior.cluster_mean,
        np.diag(variance / prior.cluster_strength),
        variance,
        prior.cluster_dof,
        variance if prior.effect_variance is None else prior.effect_variance,
        prior.concentration,
        prior.shared_effects,
    )


def covariates_of(prior: Prior) -> Array:
    """Shape (N, M), where M may be 0."""
    return np.zeros((len(prior.noise_rate), 0)) if prior.covariates is None else prior.covariates


def linearise(prior: Prior, subjects: Subjects, mixture: Mixture) -> tuple[Array, Array, Array]:
    """The slopes (N, C), precisions (N, C, C) and constants (N,) of the log likelihoods.

    Each is the subject's posterior divided by its prior under the mixture, so the posterior must
    have converged. The other parameters and the noise stay integrated out.
    """
    size = prior.clustered
    mean, covariance = subjects.mean[:, :size], subjects.covariance[:, :size, :size]
    held, pull = updates.cluster_prior(mixture)
    slope, precision = divide_prior(mean, covariance, held, pull, HEADROOM * (size + 5))
    entropy = (np.linalg.slogdet(covariance).logabsdet + size * (1 + math.log(2))) / 2
    at_mean = subject_terms(prior, subjects) - entropy + (precision * covariance).sum((1, 2)) / 2
    return slope, precision, at_mean - np.vecdot(slope - times(precision, mean) / 2, mean)
