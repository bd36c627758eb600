"""A prior and a posterior of full rank, from the estimate in any DCM struct.

Their ratio is the likelihood that SPM found. SPM's own covariances are singular in two ways:

- Of parameters that the prior ties to one another, the first stands for all.
- Of a large network SPM estimates only the leading modes of A, which differ between subjects.
  Each direction that it left out is given the same variance in the prior and in the posterior,
  so that the likelihood is flat along it.
"""

import logging
from dataclasses import replace

import numpy as np
import scipy.linalg

from hugedcm.core.arrays import Array
from hugedcm.group.gaussian import Gaussian, symmetric
from hugedcm.io.matlab.variables import Struct
from hugedcm.models.fmri.spm.estimate import NEGLIGIBLE, SpmEstimate, correlation, estimate_of

logger = logging.getLogger(__name__)

# How far rounding may take a posterior variance beyond the prior's, as a share of it.
ROUNDING = 1e-3


def full_rank_estimate(dcm: Struct) -> SpmEstimate:
    """From a struct loaded with `ESTIMATE_FIELDS`. No posterior is wider than its prior."""
    found = estimate_of(dcm)
    ties = np.abs(np.abs(correlation(found.prior.covariance, found.prior.variance)) - 1)
    found = found.marginal(np.flatnonzero(~np.tril(ties < NEGLIGIBLE, -1).any(axis=1)))
    filling = _unestimated(dcm, found.prior)
    prior = Gaussian(found.prior.mean, found.prior.covariance + filling)
    covariance = _within_prior(dcm, found.posterior.covariance + filling, prior, found.names)
    return replace(found, prior=prior, posterior=Gaussian(found.posterior.mean, covariance))


def _unestimated(dcm: Struct, prior: Gaussian) -> Array:
    """A covariance that spans the null space of the prior's; zero if that has full rank."""
    values, vectors = np.linalg.eigh(correlation(prior.covariance, prior.variance))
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


def _within_prior(dcm: Struct, covariance: Array, prior: Gaussian, names: tuple[str, ...]) -> Array:
    """Data can only narrow a prior. What rounding has added beyond it is taken off."""
    ratios, directions = scipy.linalg.eigh(covariance, prior.covariance)
    loadings = prior.covariance @ directions  # covariance = loadings diag(ratios) loadings'
    mostly = np.array(names)[np.abs(loadings / prior.sd[:, None]).argmax(axis=0)]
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
