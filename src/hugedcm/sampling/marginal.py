"""The likelihood of a subject's parameters, with its noise precisions integrated out."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaln

from hugedcm.core.arrays import Array, Indices, times
from hugedcm.core.likelihood import Likelihood
from hugedcm.core.noise import GammaNoise
from hugedcm.huge.posterior import Prior
from hugedcm.huge.updates import data_gradient, data_precision

# The squared error that invalid parameters count as. Their likelihood is then negligible but not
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
    """Takes parameters of shape (..., N, P) for its N `subjects`, and evaluates them in one call.

    `noise` is the prior of those subjects' noise precisions, if the likelihood has any.
    """

    def __init__(self, likelihood: Likelihood, subjects: Indices, noise: GammaNoise | None) -> None:
        self._likelihood, self._subjects, self._has_noise = likelihood, subjects, noise is not None
        if noise is not None:
            halves = likelihood.observations[subjects, None] / 2
            self._shape, self._rate = noise.shape + halves, noise.rate
            self._constant = (
                noise.shape * np.log(noise.rate)
                - gammaln(noise.shape)
                + gammaln(self._shape)
                - halves * math.log(2 * math.pi)
            )

    @classmethod
    def of_cohort(cls, likelihood: Likelihood, prior: Prior) -> Self:
        return cls(likelihood, np.arange(prior.subjects), prior.noise)

    def squared_error(self, parameters: Array) -> Array:
        """Shape (..., N, R)."""
        errors = self._likelihood.squared_error(*self._rows(parameters))
        return np.fmin(errors, DIVERGED_ERROR).reshape(*parameters.shape[:-1], -1)

    def log_density(self, squared_error: Array) -> Array:
        """log p(data | parameters), with shape (..., N)."""
        if not self._has_noise:
            return -squared_error.sum(axis=-1) / 2
        return (self._constant - self._shape * np.log(self._rate + squared_error / 2)).sum(axis=-1)

    def draw_noise(self, squared_error: Array, random: np.random.Generator) -> Array:
        """The Gibbs step for the noise precisions."""
        if not self._has_noise:
            return np.ones_like(squared_error)
        draws = random.standard_gamma(self._shape, squared_error.shape)
        return draws / (self._rate + squared_error / 2)

    def linearise(self, parameters: Array) -> Quadratic:
        """The Gauss-Newton expansion of `log_density`; flat at invalid parameters."""
        subjects, rows = self._rows(parameters)
        statistics = self._likelihood.linearise(subjects, rows)
        errors = statistics.squared_error.reshape(*parameters.shape[:-1], -1)
        noise = self._shape / (self._rate + errors / 2) if self._has_noise else np.isfinite(errors)
        noise = noise.reshape(len(rows), -1).astype(float)
        gradient = data_gradient(statistics, noise).reshape(parameters.shape)
        precision = data_precision(statistics, noise).reshape(*parameters.shape, -1)
        return Quadratic(parameters, gradient, precision)

    def _rows(self, parameters: Array) -> tuple[Indices, Array]:
        rows = parameters.reshape(-1, parameters.shape[-1])
        copies = len(rows) // len(self._subjects)
        return self._subjects if copies == 1 else np.tile(self._subjects, copies), rows
