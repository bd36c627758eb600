"""Importance sampling of the evidence: of one subject, and of HUGE with K clusters.

A subject's proposal is a mixture of Student distributions, each with the curvature of the place
where it stands, so that they follow a bent ridge. It explores only what joins the Laplace mode.

For HUGE, each subject is first sampled alone. A particle filter then seats the subjects one by one,
with the weights and the clusters integrated out, and swaps the lone prior for what the earlier
subjects predict. Only the first stage evaluates the likelihood, and it serves every K. Both stages
are unbiased, and neither uses HUGE's variational fit.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import gammaln, logsumexp, softmax

from hugedcm.core.arrays import Array, Indices, times
from hugedcm.core.draws import factorise, log_det
from hugedcm.core.likelihood import Likelihood
from hugedcm.huge.posterior import Prior
from hugedcm.sampling import gibbs
from hugedcm.sampling.evidence import Evidence, importance_sampling
from hugedcm.sampling.metropolis import squared_length
from hugedcm.sampling.target import SubjectTarget
from hugedcm.subject.laplace import fit_laplace
from hugedcm.subject.priors import SubjectPrior

logger = logging.getLogger(__name__)

COMPONENTS = 128
ROUNDS = 4
DRAWS_A_ROUND = 768
TAIL_DOF = 12.0
# A component stands this share of a Newton step uphill from a draw, with this share of the local
# covariance. For a Gaussian target the mixture is then somewhat wider than the target.
UPHILL = 0.25
SPREAD = 0.6

CANDIDATES = 32  # Of a subject's draws, for each particle.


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


def sample_evidence(
    likelihood: Likelihood,
    prior: Prior,
    clusters: Sequence[int],
    replicates: int,
    draws: int,
    particles: int,
    seed: int,
) -> tuple[dict[int, Evidence], Array]:
    """HUGE's evidence for each K, and each subject's effective number of draws (N,).

    Each replicate has its own `draws` of every subject, and its own filter of `particles`.
    """
    if prior.covariates is not None:
        raise ValueError("the evidence cannot be sampled for a model with covariates")
    alone, subjects = _lone_prior(prior), []
    for subject in range(prior.subjects):
        random = np.random.default_rng([seed, 0, subject])
        subjects.append(weigh_subject(likelihood, subject, alone, replicates * draws, random))
        logger.info("subject %d: %.0f effective draws", subject + 1, subjects[-1].effective_draws)

    def estimate(k: int, replicate: int) -> float:
        rows = slice(replicate, None, replicates)
        random = np.random.default_rng([seed, k, replicate])
        # Met group by group, the later subjects would surprise every particle.
        shuffled = [subjects[n] for n in random.permutation(len(subjects))]
        own = [Weighted(one.parameters[rows], one.log_weights[rows]) for one in shuffled]
        return _filter(prior, alone, own, k, particles, random)

    by_clusters = {
        k: importance_sampling(np.array([estimate(k, number) for number in range(replicates)]))
        for k in clusters
    }
    return by_clusters, np.array([one.effective_draws for one in subjects])


def log_labellings(clusters: int, occupied: int) -> float:
    """What to add to F before comparing: it covers one labelling, and the evidence all."""
    return math.log(math.perm(clusters, occupied))


def _lone_prior(prior: Prior) -> SubjectPrior:
    """The Gaussian with the moments that HUGE's prior gives a single subject."""
    marginal = prior.cluster_covariance * (1 + 1 / prior.cluster_strength)
    covariance = block_diag(marginal, np.diag(prior.fixed_variance))
    return SubjectPrior(prior.mean, covariance, prior.noise)


def _filter(
    prior: Prior,
    alone: SubjectPrior,
    subjects: Sequence[Weighted],
    clusters: int,
    particles: int,
    random: np.random.Generator,
) -> float:
    """One estimate of the log evidence. A particle holds the seated subjects' labels and values."""
    size = prior.clustered
    lone = stats.multivariate_normal(alone.mean[:size], alone.covariance[:size, :size])
    labels, seated = np.empty((particles, 0), dtype=np.int64), np.empty((particles, 0, size))
    total = 0.0
    for subject in subjects:
        values = subject.parameters[:, :size]
        offered = resample(subject.log_weights, particles * CANDIDATES, random)
        offered = random.permutation(offered).reshape(particles, CANDIDATES)
        members = gibbs.membership(labels, clusters)
        log_ratios = _log_predictive(prior, members, seated, values[offered])
        log_ratios -= np.atleast_1d(lone.logpdf(values))[offered][:, None]
        total += logsumexp(subject.log_weights) - math.log(len(values))
        total += logsumexp(log_ratios) - math.log(offered.size)

        chosen = resample(log_ratios.ravel(), particles, random)
        parent, label, candidate = np.unravel_index(chosen, log_ratios.shape)
        labels = np.column_stack([labels[parent], label])
        seated = np.concatenate([seated[parent], values[offered[parent, candidate], None]], axis=1)
    return total


def _log_predictive(prior: Prior, members: Array, seated: Array, values: Array) -> Array:
    """That the next subject joins each cluster with each of the values (B, S, C): (B, K, S)."""
    weights = prior.concentration + members.sum(axis=2, keepdims=True)
    given = gibbs.condition_clusters(prior, members, seated)
    dof = given.dof - prior.clustered + 1
    _, colour = factorise(given.scale * ((1 + 1 / given.strength) / dof)[..., None, None])
    density = log_student(values[:, None], given.mean, colour.mT, dof)
    return density + np.log(weights / weights.sum(axis=1, keepdims=True))
