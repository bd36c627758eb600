"""A prior and a posterior of full rank, from the estimate in any DCM struct.

Their ratio is the likelihood that SPM found. SPM's own covariances are singular in three ways:

- A parameter without prior variance is fixed, and is left out.
- Of parameters that the prior ties to one another, the first stands for all.
- Of a large network SPM estimates only the leading modes of A, which differ between subjects.
  Each direction that it left out is given the same variance in the prior and in the posterior,
  so that the likelihood is flat along it.
"""

import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from hugedcm.core.arrays import Array, Indices
from hugedcm.group.checks import SYMMETRY_TOLERANCE
from hugedcm.group.gaussian import Gaussian, symmetric
from hugedcm.io.matlab.variables import Struct
from hugedcm.models.fmri.spm.parameters import MOMENT_FIELDS, moments_of
from hugedcm.models.posteriors.parameter_names import NAME_FIELDS, SpmParameter, parameters_of

logger = logging.getLogger(__name__)

DENSITY_FIELDS = (*MOMENT_FIELDS, *NAME_FIELDS)
# Relative to the largest, a variance or eigenvalue this small is zero in single precision.
NEGLIGIBLE = 1e-6
# How far rounding may take a posterior variance beyond the prior's, as a share of it.
ROUNDING = 1e-3


@dataclass(frozen=True)
class Densities:
    source: str  # for messages
    parameters: tuple[SpmParameter, ...]
    prior: Gaussian
    posterior: Gaussian  # nowhere wider than the prior

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(one.name for one in self.parameters)


def densities_of(dcm: Struct) -> Densities:
    """From a DCM struct that was loaded with `DENSITY_FIELDS`."""
    moments = moments_of(dcm)
    parameters = parameters_of(dcm, moments.blocks)
    names = np.array([one.name for one in parameters])
    free = _free(dcm, names, moments.prior_covariance.diagonal(), moments.covariance.diagonal())
    prior, posterior = (
        Gaussian(mean[free], _checked(dcm, field, matrix[free][:, free].toarray(), names[free]))
        for field, mean, matrix in (
            ("M.pC", moments.prior_mean, moments.prior_covariance),
            ("Cp", moments.mean, moments.covariance),
        )
    )
    kept = _untied(prior)
    prior, posterior, free = prior.marginal(kept), posterior.marginal(kept), free[kept]
    filling = _unestimated(dcm, prior)
    prior = Gaussian(prior.mean, prior.covariance + filling)
    covariance = _within_prior(dcm, posterior.covariance + filling, prior, names[free])
    posterior = Gaussian(posterior.mean, covariance)
    return Densities(dcm.source, tuple(parameters[index] for index in free), prior, posterior)


def _free(dcm: Struct, names: np.ndarray, prior_variance: Array, variance: Array) -> Indices:
    if not np.isfinite(prior_variance).all():
        name = names[np.isfinite(prior_variance).argmin()]
        raise dcm.error("M.pC", f"is NaN or infinite for {name}")
    largest = np.abs(prior_variance).max()
    if prior_variance.min() < -NEGLIGIBLE * largest:
        raise dcm.error("M.pC", f"has a negative variance for {names[prior_variance.argmin()]}")
    # SPM does not estimate a parameter whose prior variance is tiny beside the others'.
    dropped = (prior_variance < NEGLIGIBLE * largest) & (variance == 0)
    free = (prior_variance > np.finfo(float).eps * largest) & ~dropped
    if not free.any():
        raise dcm.error("M.pC", "leaves no parameter free")
    if (loose := ~free & (variance > NEGLIGIBLE * largest)).any():
        raise dcm.error(
            "Cp",
            f"has a variance for {names[loose.argmax()]}, which M.pC fixes; this is not the prior "
            "of this estimate, or the fields of Ep have lost their order",
        )
    return np.flatnonzero(free)


def _checked(dcm: Struct, field: str, covariance: Array, names: np.ndarray) -> Array:
    if (faulty := ~np.isfinite(covariance).all(axis=0)).any():
        raise dcm.error(field, f"is NaN or infinite for {names[faulty.argmax()]}")
    variance = covariance.diagonal()
    if variance.min() <= 0:
        found = f"{names[variance.argmin()]} has a variance of {variance.min():.3g}"
        raise dcm.error(field, f"is not positive definite: {found}")
    if np.abs(_correlation(covariance - covariance.T, variance)).max() > SYMMETRY_TOLERANCE:
        raise dcm.error(field, "is not symmetric")
    return symmetric(covariance)


def _correlation(covariance: Array, variance: Array) -> Array:
    return covariance / np.sqrt(np.outer(variance, variance))


def _untied(prior: Gaussian) -> Indices:
    tied = np.abs(np.abs(_correlation(prior.covariance, prior.variance)) - 1) < NEGLIGIBLE
    return np.flatnonzero(~np.tril(tied, -1).any(axis=1))


def _unestimated(dcm: Struct, prior: Gaussian) -> Array:
    """A covariance that spans the null space of the prior's; zero if that has full rank."""
    values, vectors = np.linalg.eigh(_correlation(prior.covariance, prior.variance))
    if values[0] < -NEGLIGIBLE * values[-1]:
        raise dcm.error("M.pC", "is not positive semidefinite")
    null = np.linalg.qr(vectors[:, values < NEGLIGIBLE * values[-1]] / prior.sd[:, None]).Q
    if not null.size:
        return np.zeros_like(prior.covariance)
    logger.warning(
        "%s: SPM estimated only %d combinations of its %d parameters (options.maxnodes); "
        "the data are taken to say nothing about the others",
        *(dcm.source, len(null) - null.shape[1], len(null)),
    )
    # The mean variance of the modes that were kept, which restores a prior of equal variances.
    involved = np.square(null).sum(axis=1) > NEGLIGIBLE
    return prior.variance[involved].sum() / (involved.sum() - null.shape[1]) * null @ null.T


def _within_prior(dcm: Struct, covariance: Array, prior: Gaussian, names: np.ndarray) -> Array:
    """Data can only narrow a prior. What rounding has added beyond it is taken off."""
    ratios, directions = scipy.linalg.eigh(covariance, prior.covariance)
    loadings = prior.covariance @ directions  # covariance = loadings diag(ratios) loadings'
    mostly = names[np.abs(loadings / prior.sd[:, None]).argmax(axis=0)]
    if ratios[0] <= len(ratios) * np.finfo(float).eps:
        raise dcm.error("Cp", f"is not positive definite, mostly along {mostly[0]}")
    if ratios[-1] > 1 + ROUNDING:
        raise dcm.error(
            "Cp",
            f"is wider than its prior, with {ratios[-1]:.4g} times the variance mostly along "
            f"{mostly[-1]}; M.pC is not the prior that it was estimated under",
        )
    if ratios[0] > 1 - NEGLIGIBLE:
        raise dcm.error("Cp", "equals the prior's; the DCM is not estimated")
    return symmetric(covariance - (loadings * np.maximum(ratios - 1, 0)) @ loadings.T)
