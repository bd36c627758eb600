"""Coefficients of which an unknown share are zero, and the rest of an unknown size.

The likelihood is Gaussian and block diagonal. Expectation propagation (Minka 2001) stands a
Gaussian in for each coefficient's prior, so unlike a mean field it keeps the doubt about which of
two correlated coefficients is the real one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, logsumexp

from hugedcm.core.arrays import Array, Indices
from hugedcm.subgroups.model import inverse_factor

# The slab's variance, in squared standard errors. A narrower slab could not be told from the spike.
SIZES = 3.0 ** np.arange(9)
SHARES, LARGEST_SHARE = 10, 0.9  # So many are weighed, evenly in log odds from half a coefficient.
MOST_ROUNDS, TOLERANCE, DAMPING = 60, 0.02, 0.6
WIDEST_SITE = 1e-2  # Its least precision, as a share of what the data give.
DENSE = -1  # The group of coefficients that are never zero, and have a standard normal prior.


@dataclass(frozen=True)
class SparsePosterior:
    """Of the coefficients of all blocks in turn, averaged over whether they are zero."""

    mean: Array
    variance: Array
    probability: Array  # That each is not zero.
    log_evidence: float  # Against all being zero.
    rounds: int
    converged: bool


def fit_spike_and_slab(
    slopes: Sequence[Array],
    precisions: Sequence[Array],
    groups: Indices,
    shares: Sequence[float] | None = None,
) -> SparsePosterior:
    """For each block's likelihood exp(slope' x - x' precision x / 2).

    The coefficients of one of the `groups` are alike in size, and in the share that are not zero.
    That is one of `shares`, if they are given.
    """
    edges = np.cumsum([len(slope) for slope in slopes])[:-1]
    information = np.concatenate([precision.diagonal() for precision in precisions])
    site_precision = np.where(groups == DENSE, 1.0, 1 + information / 10)
    site_slope, units = np.zeros(len(groups)), dict[int, float]()
    mean, variance, probability = np.zeros((3, len(groups)))
    for rounds in range(1, MOST_ROUNDS + 1):
        sites = np.split(site_slope, edges), np.split(site_precision, edges)
        solved = [_solve(*block) for block in zip(slopes, precisions, *sites, strict=True)]
        centre, spread = np.hstack([moments for moments, _ in solved])
        cavity_precision = (1 / spread - site_precision).clip(0)
        cavity_slope = centre / spread - site_slope
        log_evidence = (
            sum(log for _, log in solved) - np.sum(centre**2 / spread + np.log(spread)) / 2
        )
        before = mean.copy()
        for group in np.unique(groups):
            own = groups == group
            slope, precision = cavity_slope[own], cavity_precision[own]
            if group == DENSE:
                mean[own], variance[own], probability[own] = centre[own], spread[own], 1
                log_evidence += _log_factors(slope, precision, np.ones(1)).sum()
                continue
            unit = units.setdefault(group, 1 / max(np.median(precision), 1.0))
            mean[own], variance[own], probability[own], log = _tilted(
                slope, precision, unit, shares
            )
            log_evidence += log
        if converged := bool(
            rounds > 1 and (np.abs(mean - before) < TOLERANCE * spread**0.5).all()
        ):
            break
        wanted = np.maximum(1 / variance - cavity_precision, WIDEST_SITE * cavity_precision + 1e-6)
        step = DAMPING * (groups != DENSE) / (1 + rounds / 20)
        site_precision += step * (wanted - site_precision)
        site_slope += step * (mean * (wanted + cavity_precision) - cavity_slope - site_slope)
    return SparsePosterior(mean, variance, probability, float(log_evidence), rounds, converged)


def _solve(
    slope: Array, precision: Array, site_slope: Array, site_precision: Array
) -> tuple[Array, float]:
    """The means and variances (2, d) under the sites, and the logarithm of the integral."""
    inverse, log_det = inverse_factor(precision + np.diag(site_precision))
    white = inverse @ (slope + site_slope)
    moments = np.array([white @ inverse, np.square(inverse).sum(axis=0)])
    return moments, float(white @ white / 2 - log_det)


def _log_factors(slope: Array, precision: Array, sizes: Array) -> Array:
    """The log Bayes factors (sizes, coefficients) of a slab against the spike."""
    widening = sizes[:, None] * precision
    return (slope**2 * sizes[:, None] / (1 + widening) - np.log1p(widening)) / 2


def _tilted(
    slope: Array, precision: Array, unit: float, shares: Sequence[float] | None
) -> tuple[Array, Array, Array, float]:
    """Means, variances, inclusion and log evidence under the true prior, given the cavities."""
    least = min(0.5 / len(slope), 0.1)
    odds = np.linspace(logit(least), logit(LARGEST_SHARE), SHARES) if not shares else logit(shares)
    sizes = unit * SIZES
    factors = _log_factors(slope, precision, sizes)
    # ln(1 - share + share * factor), without overflow.
    top = factors.clip(0)
    slab, spike = np.exp(factors - top), np.exp(-top)
    logs = np.array([np.log(expit(-one) * spike + expit(one) * slab).sum(axis=1) for one in odds])
    logs += top.sum(axis=1)
    weights, included = np.exp(logs - logsumexp(logs)), np.zeros(factors.shape)
    for share, size in np.argwhere(weights > 1e-6):
        included[size] += weights[share, size] * expit(odds[share] + factors[size])
    spread = sizes[:, None] / (1 + sizes[:, None] * precision)
    mean = (included * spread).sum(axis=0) * slope
    variance = (included * (spread + (spread * slope) ** 2)).sum(axis=0) - mean**2
    log_evidence = float(logsumexp(logs) - np.log(logs.size))
    return mean, variance.clip(1e-8 * unit), included.sum(axis=0).clip(max=1), log_evidence
