"""The prior and the posterior inside an estimated DCM struct of any kind."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.parameters import Parameter
from hugedcm.group.checks import SYMMETRY_TOLERANCE
from hugedcm.group.gaussian import Gaussian, symmetric
from hugedcm.io.matlab.variables import Struct
from hugedcm.models.fmri.spm.names import NAME_FIELDS, parameters_of
from hugedcm.models.fmri.spm.parameters import MOMENT_FIELDS, moments_of

ESTIMATE_FIELDS = (*MOMENT_FIELDS, *NAME_FIELDS)
# Relative to the largest, a variance or eigenvalue this small is zero in single precision.
NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class SpmEstimate:
    """Of the free parameters: those without prior variance are fixed, and left out."""

    source: str  # for messages
    parameters: tuple[Parameter, ...]
    prior: Gaussian
    posterior: Gaussian

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(one.name for one in self.parameters)

    def marginal(self, chosen: Indices) -> Self:
        """The estimate of the parameters at these places, in this order."""
        prior, posterior = self.prior.marginal(chosen), self.posterior.marginal(chosen)
        parameters = tuple(self.parameters[place] for place in chosen)
        return replace(self, parameters=parameters, prior=prior, posterior=posterior)


def estimate_of(
    dcm: Struct,
    regions: Sequence[str] | None = None,
    inputs: Sequence[str] | None = None,
    strict: bool = True,
) -> SpmEstimate:
    """From a struct that was loaded with `ESTIMATE_FIELDS`, under its own names or those given.

    Unless it is `strict`, the prior may fix a parameter that has a posterior variance.
    """
    moments = moments_of(dcm)
    parameters = parameters_of(dcm, moments.blocks, regions, inputs)
    names = np.array([one.name for one in parameters])
    variances = moments.prior_covariance.diagonal(), moments.covariance.diagonal()
    free = _free(dcm, names, *variances, strict)
    prior, posterior = (
        Gaussian(mean[free], _checked(dcm, field, matrix[free][:, free].toarray(), names[free]))
        for field, mean, matrix in (
            ("M.pC", moments.prior_mean, moments.prior_covariance),
            ("Cp", moments.mean, moments.covariance),
        )
    )
    return SpmEstimate(dcm.source, tuple(parameters[place] for place in free), prior, posterior)


def _free(
    dcm: Struct, names: np.ndarray, prior_variance: Array, variance: Array, strict: bool
) -> Indices:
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
    if strict and (loose := ~free & (variance > NEGLIGIBLE * largest)).any():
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
    if np.abs(correlation(covariance - covariance.T, variance)).max() > SYMMETRY_TOLERANCE:
        raise dcm.error(field, "is not symmetric")
    return symmetric(covariance)


def correlation(covariance: Array, variance: Array) -> Array:
    return covariance / np.sqrt(np.outer(variance, variance))
