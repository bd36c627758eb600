"""Priors on the noise, as densities over the log-precision h of each series."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy  # It loads `special` on first use, which checking a study can do without.

from hugedcm.core.arrays import Array, Indices

# One number for all, one per series (R,), or one per subject and series (N, R).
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

    def series(self, number: int) -> Self:
        return type(self)(_column(self.mean, number), _column(self.variance, number))

    def log_density(self, log_precision: Array) -> Array:
        distance = np.square(log_precision - self.mean) / self.variance
        return -(distance + np.log(2 * np.pi * self.variance)) / 2

    def curvature(self, log_precision: Array) -> Array:
        """Minus the second derivative of `log_density`."""
        return np.ones_like(log_precision) / self.variance

    def mode(self, count: Array, squared_error: Array) -> Array:
        """The h that maximises (count h - exp(h) squared_error) / 2 + log_density(h)."""
        ceiling = self.mean + self.variance * count / 2
        error = np.maximum(squared_error, SMALLEST_ERROR)
        # Wright's omega(x) solves w + ln w = x.
        return ceiling - scipy.special.wrightomega(ceiling + np.log(self.variance * error / 2))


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

    def series(self, number: int) -> Self:
        return type(self)(_column(self.shape, number), _column(self.rate, number))

    def log_density(self, log_precision: Array) -> Array:
        scaled = log_precision + np.log(self.rate)
        return self.shape * scaled - np.exp(scaled) - scipy.special.gammaln(self.shape)

    def curvature(self, log_precision: Array) -> Array:
        return self.rate * np.exp(log_precision)

    def mode(self, count: Array, squared_error: Array) -> Array:
        return np.log((self.shape + count / 2) / (self.rate + squared_error / 2))


# None stands for a likelihood that has no noise precision.
NoisePrior = LogNormalNoise | GammaNoise | None


def _rows(values: PerSeries, subjects: Indices) -> PerSeries:
    return values[subjects] if isinstance(values, np.ndarray) and values.ndim == 2 else values


def _column(values: PerSeries, number: int) -> PerSeries:
    return values[..., [number]] if isinstance(values, np.ndarray) else values


def _require_positive(name: str, values: PerSeries) -> None:
    if not (np.isfinite(values) & np.greater(values, 0)).all():
        raise ValueError(f"the noise prior's {name} must be positive and finite, not {values}")
