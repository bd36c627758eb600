"""The likelihood of a subject's parameters, with its noise precisions integrated out."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaln

from hugedcm.core.arrays import Array, Indices, times
from hugedcm.core.likelihood import Likelihood
from hugedcm.huge.posterior import Prior
from hugedcm.huge.updates import data_gradient, data_precision

# The squared error that a diverged response counts as. Its likelihood is then negligible but not
# zero, so that the prior keeps all its mass and the mean log likelihood under it is finite.
DIVERGED_ERROR = 1e14


@dataclass(frozen=True)
class Quadratic:
    """A stand-in for each subject's log likelihood: its expansion about a point."""

    origin: Array  # (..., N, P)
    gradient: Array  # (..., N, P)
    precision: Array  # (..., N, P, P)

    def __call__(self, parameters: Array) -> Array:
        offset = parameters - self.origin
        return np.vecdot(self.gradient - times(self.precision, offset) / 2, offset)

    def towards(self, other: Self, share: float) -> Self:
        """Averaged term by term. The mean of the functions is off centre if the model is curved."""
        return type(self)(
            self.origin + share * (other.origin - self.origin),
            self.gradient + share * (other.gradient - self.gradient),
            self.precision + share * (other.precision - self.precision),
        )


class MarginalLikelihood:
    """Takes parameters of shape (..., N, P) for its N `subjects`, and integrates them in one call.

    The gamma prior of the noise precisions has rates of shape (N, R).
    """

    def __init__(
        self, likelihood: Likelihood, subjects: Indices, noise_shape: float, noise_rate: Array
    ) -> None:
        self._likelihood, self._subjects, self._rate = likelihood, subjects, noise_rate
        half_scans = likelihood.scans[subjects, None] / 2
        self._shape = noise_shape + half_scans
        self._constant = (
            noise_shape * np.log(noise_rate)
            - gammaln(noise_shape)
            + gammaln(self._shape)
            - half_scans * math.log(2 * math.pi)
        )

    @classmethod
    def of_cohort(cls, likelihood: Likelihood, prior: Prior) -> Self:
        everyone = np.arange(len(prior.noise_rate))
        return cls(likelihood, everyone, prior.noise_shape, prior.noise_rate)

    def squared_error(self, parameters: Array) -> Array:
        """Shape (..., N, R)."""
        errors = self._likelihood.squared_error(*self._rows(parameters))
        return np.fmin(errors, DIVERGED_ERROR).reshape(*parameters.shape[:-1], -1)

    def log_density(self, squared_error: Array) -> Array:
        """log p(data | parameters), with shape (..., N)."""
        return (self._constant - self._shape * np.log(self._rate + squared_error / 2)).sum(axis=-1)

    def draw_noise(self, squared_error: Array, random: np.random.Generator) -> Array:
        """The Gibbs step for the noise precisions."""
        draws = random.standard_gamma(self._shape, squared_error.shape)
        return draws / (self._rate + squared_error / 2)

    def linearise(self, parameters: Array) -> Quadratic:
        """The Gauss-Newton expansion of `log_density`; flat where the response diverges."""
        subjects, rows = self._rows(parameters)
        statistics = self._likelihood.linearise(subjects, rows)
        errors = statistics.squared_error.reshape(*parameters.shape[:-1], -1)
        noise = (self._shape / (self._rate + errors / 2)).reshape(len(rows), -1)
        gradient = data_gradient(statistics, noise).reshape(parameters.shape)
        precision = data_precision(statistics, noise).reshape(*parameters.shape, -1)
        return Quadratic(parameters, gradient, precision)

    def _rows(self, parameters: Array) -> tuple[Indices, Array]:
        rows = parameters.reshape(-1, parameters.shape[-1])
        copies = len(rows) // len(self._subjects)
        return self._subjects if copies == 1 else np.tile(self._subjects, copies), rows
