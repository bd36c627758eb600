"""Convergence diagnostics, for draws of shape (chains, draws, ...)."""

from typing import Any

import numpy as np
from scipy.linalg import eigh

from hugedcm.core.arrays import Array

LARGEST_PSRF = 1.1


def psrf(draws: Array) -> Array:
    """The rank-normalised split potential scale reduction factor; NaN for a single chain."""
    return _arviz("rhat", draws)


def effective_sample_size(draws: Array) -> Array:
    """The bulk effective sample size, over all chains together."""
    return _arviz("ess", draws)


def error_of_mean(draws: Array) -> Array:
    """The Monte Carlo standard error, allowing for autocorrelation."""
    return _arviz("mcse", draws)


def multivariate_psrf(draws: Array) -> float:
    """The largest PSRF of any linear combination of the last axis, on chains split in two."""
    length = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :length], draws[:, -length:]])
    means = halves.mean(axis=1)
    deviations = (halves - means[:, None]).reshape(-1, draws.shape[2])
    within = deviations.T @ deviations / (len(halves) * (length - 1))
    try:
        largest = eigh(np.atleast_2d(np.cov(means.T)), within, eigvals_only=True)[-1]
    except np.linalg.LinAlgError:  # The chains did not move in some direction.
        return np.inf
    return float(np.sqrt((length - 1) / length + (1 + 1 / len(halves)) * largest))


def _arviz(statistic: str, draws: Array) -> Any:
    # The import takes a second, which the jobs that only sample can spare.
    from arviz_stats.base.array import array_stats

    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(getattr(array_stats, statistic)(draws, chain_axis=0, draw_axis=1))
