"""Averages over models and over subjects."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from hugedcm.core.arrays import Array, Mask, times
from hugedcm.group import checks
from hugedcm.group.gaussian import Gaussian, free_parameters, inverse, log_det
from hugedcm.group.reduction import proper_posterior, switched_posterior

# A model with less probability than this changes no moment by more than rounding does.
NEGLIGIBLE = 1e-20


def average_switched(prior: Gaussian, posterior: Gaussian, on: Mask, weights: Array) -> Gaussian:
    """The mixture of reduced models (models, P), by weight. The posterior may be a stack."""
    likely = weights > NEGLIGIBLE
    return mix((switched_posterior(prior, posterior, row) for row in on[likely]), weights[likely])


def mix(densities: Iterable[Gaussian], weights: Array) -> Gaussian:
    """The exact mean and covariance of a mixture, holding one density (or stack) at a time."""
    total, mean, scatter = 0.0, np.zeros(1), np.zeros(1)
    for density, weight in zip(densities, weights, strict=True):
        if weight == 0:
            continue
        share, shift = weight / (total + weight), density.mean - mean
        spread = shift[..., :, None] * shift[..., None, :]
        scatter = scatter + weight * density.covariance + total * share * spread
        total, mean = total + weight, mean + share * shift
    return Gaussian(mean, scatter / total)


def average_parameters(
    means: ArrayLike, covariances: ArrayLike, prior: Gaussian, *, diagonal: bool = False
) -> Gaussian:
    """The product of posteriors (subjects, P) and (subjects, P, P): everyone has the same values.

    Their shared `prior` counts once, which is Bayes' rule; SPM counts it once for each subject.
    `diagonal` discards every covariance between parameters first.
    """
    prior = checks.checked_prior(prior.mean, prior.covariance)
    free = free_parameters(prior)
    subjects = checks.checked_subjects(means, covariances, prior).marginal(free)
    kept = np.eye(len(free)) if diagonal else 1
    precisions = inverse(subjects.covariance * kept)
    surplus = (len(precisions) - 1) * inverse(prior.marginal(free).covariance * kept)
    precision = precisions.sum(axis=0) - surplus
    information = times(precisions, subjects.mean).sum(axis=0) - surplus @ prior.mean[free]
    with proper_posterior():
        log_det(precision)
    covariance = inverse(precision)
    return Gaussian(covariance @ information, covariance).embedded(free, prior.mean)
