"""The evidence for HUGE with K clusters, by sequential Monte Carlo over the subjects.

Each subject is first sampled alone, under the Gaussian that resembles HUGE's prior for a single
subject. A particle filter then seats the subjects one by one, with the weights and the clusters
integrated out, and swaps that Gaussian for what the earlier subjects predict. Only the first stage
integrates the DCM, and it serves every K. Both stages are unbiased, and neither uses HUGE's
variational fit.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.linalg import block_diag
from scipy.special import logsumexp

from hugedcm.core.arrays import Array
from hugedcm.core.draws import factorise
from hugedcm.core.errors import require_at_least
from hugedcm.core.likelihood import Likelihood
from hugedcm.huge.posterior import Prior
from hugedcm.sampling import gibbs
from hugedcm.sampling.evidence import Evidence, importance_sampling
from hugedcm.sampling.importance import Weighted, log_student, resample, weigh_subject
from hugedcm.subject.priors import SubjectPrior

logger = logging.getLogger(__name__)

CANDIDATES = 32  # Of a subject's draws, for each particle.


@dataclass(frozen=True)
class CohortSampling:
    replicates: int = 8
    draws: int = 700  # Of each subject, in each replicate.
    particles: int = 500
    seed: int = 0

    def __post_init__(self) -> None:
        require_at_least(self, replicates=2, draws=1, particles=1)


@dataclass(frozen=True)
class CohortEvidence:
    by_clusters: dict[int, Evidence]
    effective_draws: Array  # Of each subject, over all replicates: (N,)


def sample_evidence(
    likelihood: Likelihood, prior: Prior, clusters: Sequence[int], settings: CohortSampling
) -> CohortEvidence:
    if prior.covariates is not None:
        raise ValueError("the evidence cannot be sampled for a model with covariates")
    alone, count, subjects = _lone_prior(prior), settings.replicates, []
    for subject in range(prior.subjects):
        random = np.random.default_rng([settings.seed, 0, subject])
        subjects.append(weigh_subject(likelihood, subject, alone, count * settings.draws, random))
        logger.info("subject %d: %.0f effective draws", subject + 1, subjects[-1].effective_draws)

    def estimate(k: int, replicate: int) -> float:
        rows = slice(replicate, None, count)
        random = np.random.default_rng([settings.seed, k, replicate])
        # Met group by group, the later subjects would surprise every particle.
        shuffled = [subjects[n] for n in random.permutation(len(subjects))]
        own = [Weighted(one.parameters[rows], one.log_weights[rows]) for one in shuffled]
        return _filter(prior, alone, own, k, settings.particles, random)

    by_clusters = {
        k: importance_sampling(np.array([estimate(k, number) for number in range(count)]))
        for k in clusters
    }
    return CohortEvidence(by_clusters, np.array([one.effective_draws for one in subjects]))


def log_labellings(clusters: int, occupied: int) -> float:
    """What to add to F before comparing: it covers one labelling, and the evidence all."""
    return math.log(math.perm(clusters, occupied))


def _lone_prior(prior: Prior) -> SubjectPrior:
    within = prior.cluster_covariance
    covariance = block_diag(
        within * (1 + 1 / prior.cluster_strength), np.diag(prior.fixed_variance)
    )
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
