"""Ways to draw a partition of the subjects, and to step from one to the next."""

import itertools
import warnings
from collections.abc import Iterator

import numpy as np
from scipy.cluster.vq import kmeans2

from hugedcm.dcm.arrays import Array, Indices
from hugedcm.huge.posterior import Mixture, Prior
from hugedcm.huge.surrogate import Proposal, Surrogate, canonical

SCREENING_SWEEPS = 2


def standardised(prior: Prior, means: Array, mixture: Mixture | None = None) -> Array:
    """The clustered parameters less what the covariates explain, in units of their prior spread."""
    means = means[:, : prior.clustered]
    if mixture and mixture.effects:
        means = means - (mixture.assignments.T[:, :, None] * mixture.effects.offsets).sum(axis=0)
    return means / np.sqrt(np.diag(prior.cluster_scale))


def k_means(points: Array, clusters: int, random: np.random.Generator) -> Indices:
    clusters = min(clusters, len(np.unique(points, axis=0)))
    with warnings.catch_warnings(action="ignore"):  # A cluster may empty, and that is fine.
        return canonical(kmeans2(points, clusters, iter=30, minit="++", rng=random)[1])


def merges(labels: Indices) -> Iterator[Indices]:
    for kept, absorbed in itertools.combinations(np.unique(labels), 2):
        yield np.where(labels == absorbed, kept, labels)


def splits(labels: Indices, points: Array) -> Iterator[Indices]:
    """Cut each cluster across its longest axis."""
    for cluster in np.unique(labels):
        members = np.flatnonzero(labels == cluster)
        spread = points[members] - points[members].mean(axis=0)
        side = spread @ np.linalg.eigh(spread.T @ spread).eigenvectors[:, -1] > 0
        if side.any() and not side.all():
            split = labels.copy()
            split[members[side]] = labels.max() + 1
            yield split


def neighbours(prior: Prior, surrogate: Surrogate, here: Proposal, slots: int) -> list[Proposal]:
    """The fitted partitions one reassignment, merge or split away, best first.

    A split that finds no free slot is followed by the merge that costs least.
    """

    def best_merge(labels: Indices) -> Indices:
        screened = [surrogate.fit(one, SCREENING_SWEEPS, reassign=False) for one in merges(labels)]
        return max(screened, key=lambda proposal: proposal.score).labels

    found = [surrogate.fit(here.labels)]
    if here.labels.max() > 0:
        found.append(surrogate.fit(best_merge(here.labels)))
    for labels in splits(here.labels, standardised(prior, here.means, here.mixture)):
        split = surrogate.fit(labels)
        found.append(
            split if split.labels.max() < slots else surrogate.fit(best_merge(split.labels))
        )
    distinct = {proposal.labels.tobytes(): proposal for proposal in found}
    distinct.pop(here.labels.tobytes(), None)
    return sorted(distinct.values(), key=lambda proposal: -proposal.score)
