"""Adaptive importance sampling of one subject's posterior and evidence.

The proposal is a mixture of Student distributions, each with the curvature of the place where it
stands, so that together they follow a bent ridge. It explores only what joins the Laplace mode.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from hugedcm.core.arrays import Array, Indices, times
from hugedcm.core.draws import log_det
from hugedcm.core.likelihood import Likelihood
from hugedcm.sampling.metropolis import squared_length
from hugedcm.sampling.target import SubjectTarget
from hugedcm.subject.laplace import fit_laplace
from hugedcm.subject.priors import SubjectPrior

COMPONENTS = 128
ROUNDS = 4
DRAWS_A_ROUND = 768
TAIL_DOF = 12.0
# A component stands this share of a Newton step uphill from a draw, with this share of the local
# covariance. For a Gaussian target the mixture is then somewhat wider than the target.
UPHILL = 0.25
SPREAD = 0.6


@dataclass(frozen=True)
class Weighted:
    """Independent draws, the mean of whose weights is an unbiased estimate of the evidence."""

    parameters: Array  # (draws, P)
    log_weights: Array  # (draws,)

    @property
    def effective_draws(self) -> float:
        return float(1 / np.square(softmax(self.log_weights)).sum())


@dataclass(frozen=True)
class _Mixture:
    """Equally likely components, in the prior's D standard normal coordinates."""

    centres: Array  # (J, D)
    whiten: Array  # (J, D, D), triangular

    @classmethod
    def about(cls, target: SubjectTarget, points: Array, spread: float) -> Self:
        gradient, strengths, axes = target.expand(points)
        precision = (axes * (1 + strengths[:, None, :])) @ axes.mT
        newton = np.linalg.solve(precision, (gradient - points)[..., None])[..., 0]
        return cls(points + UPHILL * newton, np.linalg.cholesky(precision / spread).mT)

    def draw(self, count: int, random: np.random.Generator) -> Array:
        chosen = random.integers(len(self.centres), size=count)
        white = random.standard_normal((count, self.centres.shape[1]))
        white *= np.sqrt(TAIL_DOF / random.chisquare(TAIL_DOF, (count, 1)))
        return self.centres[chosen] + times(np.linalg.inv(self.whiten)[chosen], white)

    def log_density(self, points: Array) -> Array:
        each = log_student(points, self.centres, self.whiten, np.array(TAIL_DOF))
        return logsumexp(each, axis=0) - math.log(len(self.centres))


def log_student(points: Array, centres: Array, whiten: Array, dof: Array) -> Array:
    """The densities (..., S) of points (..., S, D) under Student distributions (..., D).

    `whiten` is triangular, and whiten' whiten is the inverse of the scale matrix.
    """
    size = centres.shape[-1]
    distances = squared_length(points @ whiten.mT - times(whiten, centres)[..., None, :])
    shape = (dof + size) / 2
    height = gammaln(shape) - gammaln(dof / 2) - size / 2 * np.log(np.pi * dof) + log_det(whiten)
    return height[..., None] - shape[..., None] * np.log1p(distances / dof[..., None])


def weigh_subject(
    likelihood: Likelihood,
    subject: int,
    prior: SubjectPrior,
    draws: int,
    random: np.random.Generator,
) -> Weighted:
    """The draws that adapt the proposal are thrown away, since they would bias the evidence."""
    target = SubjectTarget(likelihood, subject, prior)

    def weigh(mixture: _Mixture, count: int) -> tuple[Array, Array]:
        points = mixture.draw(count, random)
        log_joint = target.log_likelihood(points) + target.log_prior(points)
        return points, log_joint - mixture.log_density(points)

    mode = prior.coordinates(fit_laplace(likelihood, prior, np.array([subject])).mean)
    mixture = _Mixture.about(target, mode, 1.0)
    for _ in range(ROUNDS):
        points, log_weights = weigh(mixture, DRAWS_A_ROUND)
        # Capped, so that one lucky draw does not attract every component.
        cap = np.sort(log_weights)[-COMPONENTS // 8]
        chosen = resample(np.minimum(log_weights, cap), COMPONENTS, random)
        mixture = _Mixture.about(target, points[chosen], SPREAD)
    sizes = np.diff(np.r_[0:draws:DRAWS_A_ROUND, draws])
    points, log_weights = map(np.concatenate, zip(*(weigh(mixture, n) for n in sizes), strict=True))
    return Weighted(prior.parameters(points), log_weights)


def resample(log_weights: Array, count: int, random: np.random.Generator) -> Indices:
    """Systematically: each index appears as often as its weight says, to within one."""
    marks = (random.random() + np.arange(count)) / count
    return np.searchsorted(softmax(log_weights).cumsum()[:-1], marks)
