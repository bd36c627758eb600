"""The search for the best structure with each number of clusters.

Traits are added while they raise F. A further cluster then takes the place of a trait, or splits
the subjects along a direction in which they vary more than expected.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from hugedcm.core.arrays import Array, Mask, times
from hugedcm.subgroups.model import (
    SKEWS,
    TRAIT_SD,
    GaussianSubjects,
    Marginal,
    PopulationPrior,
    Structure,
)
from hugedcm.subgroups.variational import Population, Start, fit_population

MOST_TRAITS = 3
COMPONENTS = 5  # Principal components among which splits are sought.
SPLITS = 2  # So many are fitted, beside those along the traits.
LEAST_SKEWNESS = 0.3
BETTER = 0.5  # Nats by which a fit must lead to count as another optimum.


class StructureSearch:
    """Its results depend on the subjects and the prior alone."""

    def __init__(self, subjects: GaussianSubjects, prior: PopulationPrior) -> None:
        self.subjects, self.prior = subjects, prior
        self._best: dict[int, Population] = {}
        self._split: dict[int, Population | None] = {}

    def fit(self, start: Start, to_beat: float = -np.inf) -> Population:
        return fit_population(self.subjects, self.prior, start, to_beat)

    @cached_property
    def one_group(self) -> Population:
        """One Gaussian, without traits."""
        count, within = len(self.subjects), np.eye(self.prior.size)
        return self.fit(Start(Structure(), np.ones((count, 1)), np.zeros((count, 0)), within))

    @cached_property
    def continuum(self) -> Population:
        """The best fit with one cluster and at least one trait."""
        first = self.fit(self._with_trait(self.one_group))
        gaussian = self._add_traits(first) if self._gains(first, self.one_group) else first
        return self._skewed(gaussian)

    def best(self, clusters: int) -> Population:
        """The best fit with room for so many clusters, of which some may be empty."""
        if clusters == 1:
            return _highest([self.one_group, self.continuum])
        if clusters not in self._best:
            padded = self.padded(self.best(clusters - 1), clusters)
            self._best[clusters] = _highest(filter(None, [padded, self.split(clusters)]))
        return self._best[clusters]

    def padded(self, fit: Population, clusters: int) -> Population:
        """The fit with empty clusters added, up to so many."""
        assignments = np.pad(fit.assignments, [(0, 0), (0, clusters - fit.structure.clusters)])
        structure = replace(fit.structure, clusters=clusters)
        return self.fit(Start(structure, assignments, fit.traits, fit.within))

    def split(self, clusters: int) -> Population | None:
        """The best fit that was started with so many occupied clusters, if there is a start."""
        if clusters not in self._split:
            parent = self.best(1) if clusters == 2 else self.split(clusters - 1)
            best = None
            starts = list(self._splits(parent)) if parent and parent.sizes.all() else []
            for start in [*starts, *self._in_a_row(clusters)]:
                fit = self.fit(start, best.free_energy if best else -np.inf)
                best = fit if best is None or self._gains(fit, best) else best
            self._split[clusters] = best and self._add_traits(best)
        return self._split[clusters]

    def fits(self, most_clusters: int) -> list[Population]:
        """The best fit with one cluster, and the splits into more."""
        return [self.best(1), *filter(None, map(self.split, range(2, most_clusters + 1)))]

    def restart(self, clusters: int, seed: int, number: int) -> Population:
        """The fit from a random partition if that is clearly better, and else `best`.

        In that partition everyone joins the nearest of K subjects.
        """
        random, parent = np.random.default_rng([seed, clusters, number]), self.one_group
        points = self._components(parent)
        points = points * random.uniform(size=points.shape[1])
        centres = points[random.choice(len(points), clusters, replace=clusters > len(points))]
        labels = np.square(points[:, None] - centres).sum(axis=2).argmin(axis=1)
        start = Start(Structure(clusters), np.eye(clusters)[labels], parent.traits, parent.within)
        fit, best = self._add_traits(self.fit(start)), self.best(clusters)
        return fit if fit.free_energy > best.free_energy + BETTER else best

    @staticmethod
    def _gains(fit: Population, other: Population) -> bool:
        return fit.free_energy > other.free_energy

    def _add_traits(self, fit: Population) -> Population:
        while fit.structure.traits < min(MOST_TRAITS, self.prior.size):
            richer = self.fit(self._with_trait(fit), fit.free_energy)
            if not self._gains(richer, fit):
                break
            fit = richer
        return fit

    def _with_trait(self, fit: Population) -> Start:
        traits = np.column_stack([fit.traits, _as_trait(self._components(fit)[:, 0])])
        structure = replace(fit.structure, traits=fit.structure.traits + 1)
        return Start(structure, fit.assignments, traits, fit.within)

    def _skewed(self, fit: Population) -> Population:
        """The fit with its most skewed trait made more so, for as long as that raises F."""
        traits = _towards_skew(fit.traits)
        if _skewness(traits[:, 0]) < LEAST_SKEWNESS:
            return fit
        start, last = replace(Start.at(fit), traits=traits), None
        for skew in SKEWS:
            new = self.fit(replace(start, structure=replace(fit.structure, skew=skew)))
            if last and not self._gains(new, last):
                break
            start, last = Start.at(new), new
        return _highest(filter(None, [fit, last]))

    def _splits(self, parent: Population) -> Iterator[Start]:
        clusters, labels, traits = parent.structure.clusters, parent.labels, parent.traits

        def start(members: Mask, kept: Array) -> Start:
            assignments = np.eye(clusters + 1)[np.where(members, clusters, labels)]
            return Start(Structure(clusters + 1, kept.shape[1]), assignments, kept, parent.within)

        components, found = self._components(parent), []
        for cluster in np.flatnonzero(parent.sizes > 1):
            own = labels == cluster
            for points, is_trait in (traits, True), (components, False):
                for direction in _directions(points[own]):
                    scores = points @ direction
                    threshold, gain = _best_cut(scores[own])
                    kept = traits @ _complement(direction) if is_trait else traits
                    found.append((gain, is_trait, own & (scores > threshold), kept))
        found.sort(key=lambda one: -one[0])
        for kind in True, False:
            seen: list[Mask] = []
            for _, is_trait, members, kept in found:
                if is_trait == kind and len(seen) < SPLITS and not _repeats(members, seen):
                    seen.append(members)
                    yield start(members, kept)

    def _in_a_row(self, clusters: int) -> Iterator[Start]:
        """Three or more clusters along the strongest trait, where no one cut need pay by itself."""
        single = self.best(1)
        if clusters < 3 or not single.structure.traits:
            return
        direction = np.linalg.eigh(single.traits.T @ single.traits).eigenvectors[:, -1]
        scores, kept = single.traits @ direction, single.traits @ _complement(direction)
        centres = np.quantile(scores, (np.arange(clusters) + 0.5) / clusters)
        for _ in range(5):
            members = np.eye(clusters)[np.abs(scores[:, None] - centres).argmin(axis=1)]
            centres = scores @ members / members.sum(axis=0).clip(1)
        yield Start(Structure(clusters, kept.shape[1]), members, kept, single.within)

    def _components(self, fit: Population) -> Array:
        """The principal components (N, at most COMPONENTS) of what the fit's mean leaves.

        Each direction is measured against the spread that the prior and the noise lead one to
        expect there. The fit's own Sigma would not do, as it has taken in what is sought.
        """
        typical = np.median(fit.within.diagonal())
        marginal = Marginal.of(self.subjects, np.eye(self.prior.size) * typical)
        scores = marginal.slope - times(marginal.precision, fit.regressors.mean @ fit.coefficients)
        values, vectors = np.linalg.eigh(marginal.precision.mean(axis=0))
        # The floor keeps out the directions that the data say next to nothing about.
        white = (scores - scores.mean(axis=0)) @ vectors / np.sqrt(values + 0.25 / typical)
        return white @ np.linalg.eigh(white.T @ white).eigenvectors[:, ::-1][:, :COMPONENTS]


def _highest(fits: Iterable[Population]) -> Population:
    return max(fits, key=lambda fit: fit.free_energy)


def _as_trait(scores: Array) -> Array:
    return TRAIT_SD * scores / (scores.std() or 1.0)


def _skewness(scores: Array) -> float:
    centred = scores - scores.mean()
    return float(np.mean(centred**3) / max(np.mean(centred**2) ** 1.5, 1e-300))


def _towards_skew(traits: Array) -> Array:
    """The traits rotated so that the first is the most skewed, and to the right."""
    centred = traits - traits.mean(axis=0)
    direction = np.square(centred).sum(axis=1) @ centred
    for _ in range(5):
        direction = np.square(centred @ _unit(direction)) @ centred
    return traits @ np.column_stack([_unit(direction), _complement(direction)])


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) or 1.0)


def _complement(direction: Array) -> Array:
    """An orthonormal basis of the other directions, as columns."""
    return np.linalg.svd(direction[None]).Vh[1:].T


def _directions(points: Array) -> Iterator[Array]:
    """The leading axes of the points, each also after turning it towards its best split."""
    centred = points - points.mean(axis=0)
    scatter = centred.T @ centred
    for direction in np.linalg.eigh(scatter).eigenvectors.T[::-1][:3]:
        yield direction
        if points.shape[1] > 1:
            blunted = np.linalg.inv(
                scatter + np.eye(len(scatter)) * (np.trace(scatter) / 20 + 1e-12)
            )
            for _ in range(3):
                scores = centred @ direction
                direction = _unit(blunted @ centred[scores > _best_cut(scores)[0]].sum(axis=0))
            yield direction


def _best_cut(scores: Array) -> tuple[float, float]:
    """The threshold that parts two Gaussians of one variance best, and the log likelihood that
    they gain over one.
    """
    ordered, count = np.sort(scores), len(scores)
    centred, below = ordered - ordered.mean(), np.arange(1, count)
    between = np.cumsum(centred)[:-1] ** 2 * count / (below * (count - below))
    best = int(between.argmax())
    share, left = below[best] / count, 1 - between[best] / max(centred @ centred, 1e-300)
    entropy = -share * np.log(share) - (1 - share) * np.log(1 - share)
    gain = -count * (np.log(max(left, 1e-3)) / 2 + entropy)
    return float(ordered[best : best + 2].mean()), float(gain)


def _repeats(members: Mask, seen: Iterable[Mask]) -> bool:
    """Whether an earlier split moved nearly the same subjects, or nearly the others."""
    return any(not 0.1 < np.mean(members != other) < 0.9 for other in seen)
