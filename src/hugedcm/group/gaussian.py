"""Gaussian densities, alone or stacked, and the linear algebra that they share."""

from dataclasses import dataclass

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask, times


@dataclass(frozen=True)
class Gaussian:
    """Mean (..., P) and covariance (..., P, P). A variance of zero fixes its parameter."""

    mean: Array
    covariance: Array

    @property
    def variance(self) -> Array:
        return np.diagonal(self.covariance, axis1=-2, axis2=-1)

    @property
    def sd(self) -> Array:
        return np.sqrt(self.variance)

    def marginal(self, parameters: Indices) -> "Gaussian":
        """The density of the given parameters, in the given order."""
        covariance = self.covariance[..., parameters[:, None], parameters]
        return Gaussian(self.mean[..., parameters], covariance)

    def member(self, index: int) -> "Gaussian":
        """One density of a stack."""
        return Gaussian(self.mean[index], self.covariance[index])

    def embedded(self, parameters: Indices, fixed_values: Array) -> "Gaussian":
        """This density at `parameters` of a longer vector, whose other entries are fixed."""
        stack, size = self.mean.shape[:-1], fixed_values.shape[-1]
        mean = np.broadcast_to(fixed_values, (*stack, size)).copy()
        mean[..., parameters] = self.mean
        covariance = np.zeros((*stack, size, size))
        covariance[..., parameters[:, None], parameters] = self.covariance
        return Gaussian(mean, covariance)


@dataclass(frozen=True)
class GaussianLikelihood:
    """Posterior over prior: exp(constant + slope' x - x' precision x / 2), in shapes as above.

    This is the likelihood divided by the evidence. Its precision may be singular.
    """

    constant: Array
    slope: Array
    precision: Array

    def members(self, chosen: Mask) -> "GaussianLikelihood":
        """Part of a stack."""
        return GaussianLikelihood(self.constant[chosen], self.slope[chosen], self.precision[chosen])


def likelihood_of(prior: Gaussian, posterior: Gaussian) -> GaussianLikelihood:
    """The ratio in Eq. 7 of Friston et al. (2016), for densities without fixed parameters."""
    prior_precision, precision = inverse(prior.covariance), inverse(posterior.covariance)
    return GaussianLikelihood(
        log_density_at_zero(posterior) - log_density_at_zero(prior),
        times(precision, posterior.mean) - times(prior_precision, prior.mean),
        precision - prior_precision,
    )


def log_density_at_zero(density: Gaussian) -> Array:
    """Without the term in 2 pi, which cancels from every ratio."""
    distance = np.vecdot(density.mean, solve(density.covariance, density.mean))
    return -(log_det(density.covariance) + distance) / 2


def free_parameters(prior: Gaussian) -> Indices:
    return np.flatnonzero(prior.variance > 0)


def solve(matrices: Array, vectors: Array) -> Array:
    return np.linalg.solve(matrices, vectors[..., None])[..., 0]


def symmetric(matrices: Array) -> Array:
    return (matrices + matrices.mT) / 2


def inverse(matrices: Array) -> Array:
    return symmetric(np.linalg.inv(matrices))


def log_det(matrices: Array) -> Array:
    """Raises LinAlgError unless every matrix is positive definite."""
    return 2 * np.log(np.diagonal(np.linalg.cholesky(matrices), axis1=-2, axis2=-1)).sum(axis=-1)


@dataclass(frozen=True)
class SubjectPosteriors:
    """N subjects' estimates of P named parameters, under one prior. All have full rank."""

    names: tuple[str, ...]
    prior: Gaussian
    subjects: Gaussian  # A stack, in the cohort's order.
