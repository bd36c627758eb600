"""The conjugate steps of the mixture, for B independent replicas of it at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hugedcm.core.arrays import Array, Indices, times
from hugedcm.core.draws import draw_category, draw_wishart, factorise, log_det
from hugedcm.huge.posterior import Clusters, Prior
from hugedcm.sampling.metropolis import squared_length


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
    """Given indicators (..., B, K, N) and the subjects' parameters (B, N, P), for each (..., B)."""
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
