"""The steps of the mixture given the subjects' parameters, for B independent chains at once.

They are the conjugate draws, and a move that splits or merges clusters, which subjects cannot do
by leaving one at a time. None of them evaluates the likelihood.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import expit, gammaln, log_expit

from hugedcm.core.arrays import Array, Indices, Mask, times
from hugedcm.core.draws import draw_category, draw_wishart, factorise, log_det
from hugedcm.huge.posterior import Clusters, Prior
from hugedcm.sampling import metropolis
from hugedcm.sampling.metropolis import squared_length

MERGE_CHANCE = 0.25
FITTING_ROUNDS = 5


@dataclass(frozen=True)
class MixtureDraw:
    """One draw of the weights and the clusters."""

    weights: Array  # (B, K)
    centres: Array  # (B, K, C)
    precision: Array  # Of a member about its centre: (B, K, C, C)
    whiten: Array  # The factors of that precision
    colour: Array

    @cached_property
    def log_heights(self) -> Array:
        """Each weighted component's log density at its centre, up to a constant: (B, K)."""
        with np.errstate(divide="ignore"):  # A small concentration can give a weight of zero.
            return np.log(self.weights) + log_det(self.whiten)


def membership(labels: Indices, clusters: int) -> Array:
    """Labels (B, N) as indicators (B, K, N)."""
    return (labels[:, None, :] == np.arange(clusters)[:, None]).astype(float)


def condition_clusters(prior: Prior, members: Array, parameters: Array) -> Clusters:
    """The clusters' posterior, given indicators (..., B, K, N) and parameters (B, N, P)."""
    counts = members.sum(axis=-1)
    offsets = parameters[..., : prior.clustered] - prior.cluster_mean
    strength, total = prior.cluster_strength + counts, members @ offsets
    shift = total / strength[..., None]
    scatter = (offsets.mT[:, None] * members[..., None, :]) @ offsets[:, None]
    scale = prior.cluster_scale + scatter - total[..., None] * shift[..., None, :]
    return Clusters(prior.cluster_mean + shift, strength, prior.cluster_dof + counts, scale)


def draw_population(
    prior: Prior, members: Array, parameters: Array, random: np.random.Generator
) -> MixtureDraw:
    weights = random.standard_gamma(prior.concentration + members.sum(axis=2))
    weights /= weights.sum(axis=1, keepdims=True)
    clusters = condition_clusters(prior, members, parameters)
    precision = draw_wishart(clusters.dof, clusters.scale, random)
    whiten, colour = factorise(precision)
    white = random.standard_normal(clusters.mean.shape) / np.sqrt(clusters.strength)[..., None]
    return MixtureDraw(weights, clusters.mean + times(colour, white), precision, whiten, colour)


def draw_labels(population: MixtureDraw, parameters: Array, random: np.random.Generator) -> Indices:
    size = population.centres.shape[-1]
    deviations = parameters[:, None, :, :size] - population.centres[:, :, None]
    distances = squared_length(deviations @ population.whiten.mT)
    return draw_category(population.log_heights[:, None] - distances.mT / 2, random)


def split_or_merge(
    prior: Prior, clusters: int, labels: Indices, parameters: Array, random: np.random.Generator
) -> Indices:
    """Pool two clusters, one perhaps empty, and deal their members out again.

    The proposal depends on the pool and not on its present division, which makes the reverse
    move's probability known.
    """
    chains = len(labels)
    first = random.integers(clusters, size=(chains, 1))
    second = (first + random.integers(1, clusters, size=(chains, 1))) % clusters
    pool = (labels == first) | (labels == second)
    odds = _fit_division(prior, pool, parameters, random)

    in_first = random.random(labels.shape) < expit(odds)
    in_first |= random.random((chains, 1)) < MERGE_CHANCE
    in_first ^= random.random((chains, 1)) < 0.5
    new = np.where(pool, np.where(in_first, first, second), labels)

    # The new division and the old go through as one stack.
    both = np.stack([new, labels])[:, :, None]
    sides = (both == np.stack([first, second], axis=1)).astype(float)
    after, before = _log_posterior(prior, sides, parameters) - _log_proposal(sides, odds)
    moved = metropolis.accept(after - before, random)
    return np.where(moved[:, None], new, labels)


def _fit_division(
    prior: Prior, pool: Mask, parameters: Array, random: np.random.Generator
) -> Array:
    """Each subject's log odds (B, N) for one side, by soft two-means from a random cut."""
    whiten, _ = factorise(prior.cluster_dof * np.linalg.inv(prior.cluster_scale))
    points = (parameters[..., : prior.clustered] - prior.cluster_mean) @ whiten.T
    odds = 3 * random.standard_normal(pool.shape)
    for _ in range(FITTING_ROUNDS):
        shares = expit(odds[:, None] * np.array([[1.0], [-1.0]])) * pool[:, None]
        centres = shares @ points / (shares.sum(axis=2, keepdims=True) + prior.cluster_strength)
        lengths = squared_length(centres)
        odds = times(points, centres[:, 0] - centres[:, 1]) - (lengths[:, :1] - lengths[:, 1:]) / 2
    return odds


def _log_proposal(sides: Array, odds: Array) -> Array:
    """The chance of a division (..., B, 2, N), either way round, up to a factor of 2."""
    fitted = times(sides, log_expit(odds)) + times(sides[..., ::-1, :], log_expit(-odds))
    merged = np.where(sides.any(axis=-1), -np.inf, math.log(MERGE_CHANCE))
    return np.logaddexp.reduce(np.logaddexp(math.log1p(-MERGE_CHANCE) + fitted, merged), axis=-1)


def _log_posterior(prior: Prior, sides: Array, parameters: Array) -> Array:
    """Of a division (..., B, 2, N), with weights and clusters integrated out; up to a constant."""
    counts = sides.sum(axis=-1)
    clusters = condition_clusters(prior, sides, parameters)
    each = (
        gammaln(prior.concentration + counts)
        + gammaln((clusters.dof[..., None] - np.arange(prior.clustered)) / 2).sum(axis=-1)
        - clusters.dof / 2 * clusters.log_det_scale
        - prior.clustered / 2 * np.log(clusters.strength)
    )
    return each.sum(axis=-1)
