"""Priors on the noise, as densities over each region's log-precision h."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaln, wrightomega

from hugedcm.core.arrays import Array, Indices

# One number for all, one per region (R,), or one per subject and region (N, R).
PerSeries = float | Array

# Keeps the precision of a perfect fit finite.
SMALLEST_ERROR = 1e-100


@dataclass(frozen=True)
class LogNormalNoise:
    """h is Gaussian, as in SPM."""

    mean: PerSeries
    variance: PerSeries

    def __post_init__(self) -> None:
        if not np.isfinite(self.mean).all():
            raise ValueError(f"the noise prior's mean must be finite, not {self.mean}")
        _require_positive("variance", self.variance)

    def of(self, subjects: Indices) -> Self:
        return type(self)(_rows(self.mean, subjects), _rows(self.variance, subjects))

    def log_density(self, log_precision: Array) -> Array:
        distance = np.square(log_precision - self.mean) / self.variance
        return -(distance + np.log(2 * np.pi * self.variance)) / 2

    def curvature(self, log_precision: Array) -> Array:
        """Minus the second derivative of `log_density`."""
        return np.ones_like(log_precision) / self.variance

    def mode(self, scans: Array, squared_error: Array) -> Array:
        """The h that maximises (scans h - exp(h) squared_error) / 2 + log_density(h)."""
        ceiling = self.mean + self.variance * scans / 2
        error = np.maximum(squared_error, SMALLEST_ERROR)
        # Wright's omega(x) solves w + ln w = x.
        return ceiling - wrightomega(ceiling + np.log(self.variance * error / 2))


@dataclass(frozen=True)
class GammaNoise:
    """exp(h) has a gamma distribution, as in HUGE."""

    shape: PerSeries
    rate: PerSeries

    def __post_init__(self) -> None:
        _require_positive("shape", self.shape)
        _require_positive("rate", self.rate)

    def of(self, subjects: Indices) -> Self:
        return type(self)(_rows(self.shape, subjects), _rows(self.rate, subjects))

    def log_density(self, log_precision: Array) -> Array:
        scaled = log_precision + np.log(self.rate)
        return self.shape * scaled - np.exp(scaled) - gammaln(self.shape)

    def curvature(self, log_precision: Array) -> Array:
        return self.rate * np.exp(log_precision)

    def mode(self, scans: Array, squared_error: Array) -> Array:
        return np.log((self.shape + scans / 2) / (self.rate + squared_error / 2))


NoisePrior = LogNormalNoise | GammaNoise


def _rows(values: PerSeries, subjects: Indices) -> PerSeries:
    return values[subjects] if isinstance(values, np.ndarray) and values.ndim == 2 else values


def _require_positive(name: str, values: PerSeries) -> None:
    if not (np.isfinite(values) & np.greater(values, 0)).all():
        raise ValueError(f"the noise prior's {name} must be positive and finite, not {values}")
