"""Estimates of the log evidence, each with its Monte Carlo error.

Log likelihoods have shape (chains, draws, temperatures), for powers that rise from 0 to 1.
"""

from dataclasses import dataclass

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.sampling.diagnostics import error_of_mean

# The posterior changes fastest near the prior, so the powers crowd there.
LADDER_EXPONENT = 5


@dataclass(frozen=True)
class Evidence:
    log_evidence: float
    error: float  # One standard error


def ladder(temperatures: int) -> Array:
    """The likelihood's power at each temperature, from 0 to 1."""
    return np.linspace(0.0, 1.0, temperatures) ** LADDER_EXPONENT


def thermodynamic_integration(powers: Array, log_likelihood: Array) -> Evidence:
    """The integral of the mean log likelihood over the power.

    That mean's slope is the variance, which gives the trapezium rule its next-order term.
    """
    widths = np.diff(powers)
    squares = np.square(log_likelihood - log_likelihood.mean(axis=(0, 1)))
    trapezium = (log_likelihood[..., 1:] + log_likelihood[..., :-1]) @ widths / 2
    # Swaps tie the temperatures together, so the error is that of their sum, draw by draw.
    series = trapezium - np.diff(squares) @ np.square(widths) / 12
    return Evidence(float(series.mean()), float(error_of_mean(series)))


def stepping_stones(powers: Array, log_likelihood: Array) -> Evidence:
    """The product of importance-sampling ratios from each power to the next."""
    log_weights = np.diff(powers) * log_likelihood[..., :-1]
    largest = log_weights.max(axis=(0, 1))
    weights = np.exp(log_weights - largest)
    ratios = weights.mean(axis=(0, 1))
    error = error_of_mean((weights / ratios).sum(axis=2))  # The delta method.
    return Evidence(float((largest + np.log(ratios)).sum()), float(error))


def importance_sampling(log_weights: Array) -> Evidence:
    """From independent weights. The error is the jackknife's, which grows if one dominates."""
    count, padded = len(log_weights), np.r_[-np.inf, log_weights, -np.inf]
    before, after = np.logaddexp.accumulate(padded), np.logaddexp.accumulate(padded[::-1])[::-1]
    error = np.sqrt((count - 1) * np.logaddexp(before[:-2], after[2:]).var())
    return Evidence(float(before[-1] - np.log(count)), float(error))
