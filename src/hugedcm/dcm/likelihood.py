"""All that an inversion needs to know about the data, as statistics of fixed size."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol, Self

import numpy as np

from hugedcm.dcm.arrays import Array, Indices, Mask
from hugedcm.dcm.forward import Integration, LaneGroup, lane_groups
from hugedcm.dcm.lanes import Precision
from hugedcm.dcm.model import Cohort
from hugedcm.dcm.observed import Observed

# A response this large has diverged, and its square would cost the statistics all their digits.
_LARGEST_MOMENT = 1e14
_MOST_PACKED_BYTES = 128 * 2**20

RunKeys = tuple[tuple[int, int], ...]  # Each lane's subject, and which of its runs.


@dataclass(frozen=True)
class Statistics:
    """G'G, G'e and e'e per subject and region, for the Jacobian G and the residual e."""

    gram: Array  # (subjects, regions, parameters, parameters)
    cross: Array  # (subjects, regions, parameters)
    squared_error: Array  # (subjects, regions); infinite where the response diverged

    @property
    def finite(self) -> Mask:
        return np.isfinite(self.squared_error.sum(axis=1))

    def __getitem__(self, subjects: Indices | Mask) -> Self:
        return type(self)(self.gram[subjects], self.cross[subjects], self.squared_error[subjects])

    def __setitem__(self, subjects: Indices | Mask, other: Self) -> None:
        self.gram[subjects], self.cross[subjects] = other.gram, other.cross
        self.squared_error[subjects] = other.squared_error

    def copy(self) -> Self:
        return type(self)(self.gram.copy(), self.cross.copy(), self.squared_error.copy())


class Likelihood(Protocol):
    """Row i of each argument and result belongs to the subject `subjects[i]`."""

    @property
    def scans(self) -> Array:
        """Each subject's number of independent observations per region."""

    def squared_error(self, subjects: Indices, means: Array) -> Array:
        """e'e per region, infinite where the response diverged. A subject may be repeated."""

    def linearise(self, subjects: Indices, means: Array) -> Statistics: ...

    def curvature_gradient(
        self, subjects: Indices, means: Array, covariances: Array, precisions: Array
    ) -> Array:
        """-1/2 d/dmean of sum_r precision_r tr(G_r' G_r covariance)."""


class CohortLikelihood:
    """The DCM's likelihood, over the network's parameters in the order of `parameters`.

    Its results do not depend on the number of threads. Statistics, and so F, are always in double
    precision; the curvature gradient, which only steers, is in single. So is `squared_error` if
    `rough`, which leaves errors near 1e-6 percent in the signal.
    """

    def __init__(
        self, cohort: Cohort, parameters: Sequence[str], threads: int = 1, rough: bool = False
    ) -> None:
        network = cohort.model.network
        self._cohort, self._rough = cohort, rough
        self._map = map if threads == 1 else ThreadPoolExecutor(threads).map
        self._position = np.array([parameters.index(name) for name in network.names])
        self._local = self._position[network.local_parameters]
        self._scans = np.array([one.degrees_of_freedom for one in cohort.subjects], dtype=float)
        self._groups = lru_cache(maxsize=16)(self._group_runs)
        self._designs: dict[object, LaneGroup] = {}
        self._data: dict[object, Observed] = {}
        self._packed_bytes = 0

    @property
    def scans(self) -> Array:
        return self._scans

    def _group_runs(self, subjects: bytes, precision: Precision) -> list[tuple[Indices, RunKeys]]:
        """For each lane group, its runs' rows, and their subjects and numbers."""
        everyone = self._cohort.subjects
        chosen = np.frombuffer(subjects, dtype=np.int64).tolist()
        runs = [(row, n, r) for row, n in enumerate(chosen) for r in range(len(everyone[n].runs))]
        designs = [everyone[n].runs[r].design for _, n, r in runs]
        return [
            (np.array([runs[i][0] for i in group]), tuple(runs[i][1:] for i in group))
            for group in lane_groups(self._cohort.model, designs, precision)
        ]

    def _packed(self, keys: RunKeys, precision: Precision) -> Observed:
        """Packing costs as much as a plain integration, so it is kept while there is room."""
        if observed := self._data.get((keys, precision)):
            return observed
        if self._packed_bytes > _MOST_PACKED_BYTES:
            self._designs, self._data, self._packed_bytes = {}, {}, 0
        runs = [self._cohort.subjects[n].runs[r] for n, r in keys]
        designs = [run.design for run in runs]
        alike = precision, *((id(d.inputs), d.scans, d.tr, d.te, *d.slice_times) for d in designs)
        if (group := self._designs.get(alike)) is None:
            group = self._designs[alike] = LaneGroup(self._cohort.model, designs, precision)
            self._packed_bytes += group.inputs.nbytes + group.epochs.nbytes
        observed = self._data[keys, precision] = Observed(group, runs)
        self._packed_bytes += observed.size
        return observed

    def _sum_over_runs(
        self,
        total: Array,
        subjects: Indices,
        means: Array,
        order: int,
        precision: Precision,
        summarise: Callable[[Integration, Observed, Indices], Array],
    ) -> None:
        """Integrate the subjects' runs by lane groups, and add each one's summary to its row."""
        groups = self._groups(np.asarray(subjects, dtype=np.int64).tobytes(), precision)
        means = means[:, self._position]

        def work(group: tuple[Indices, RunKeys]) -> Array:
            rows, observed = group[0], self._packed(group[1], precision)
            with np.errstate(over="ignore", invalid="ignore"):
                return summarise(Integration(observed.group, means[rows], order), observed, rows)

        with np.errstate(over="ignore", invalid="ignore"):
            for (rows, _), summaries in zip(groups, self._map(work, groups), strict=True):
                for row, summary in zip(rows, summaries, strict=True):
                    total[row] += summary

    def squared_error(self, subjects: Indices, means: Array) -> Array:
        def squares(response: Integration, observed: Observed, _: Indices) -> Array:
            residual = observed.adjust(observed.bold - response.bold[..., None])
            return np.einsum("lrtc,lrtc->lr", residual, residual, dtype=float)

        total = np.zeros((len(subjects), len(self._local)))
        precision: Precision = "float32" if self._rough else "float64"
        self._sum_over_runs(total, subjects, means, 0, precision, squares)
        total[~(total.max(axis=1) < _LARGEST_MOMENT)] = np.inf
        return total

    def linearise(self, subjects: Indices, means: Array) -> Statistics:
        regions, local = self._local.shape

        def second_moments(response: Integration, observed: Observed, _: Indices) -> Array:
            joined = np.empty((*observed.bold.shape[:-1], local + 1))
            joined[..., :-1], joined[..., -1] = (
                response.jacobian,
                observed.bold[..., 0] - response.bold,
            )
            joined = observed.adjust(joined)
            return joined.mT @ joined

        moments = np.zeros((len(subjects), regions, local + 1, local + 1))
        self._sum_over_runs(moments, subjects, means, 1, "float64", second_moments)
        diverged = ~(np.abs(moments).max(axis=(1, 2, 3), initial=0.0) < _LARGEST_MOMENT)
        moments[diverged] = 0.0
        moments[diverged, :, -1, -1] = np.inf

        size = means.shape[1]
        gram = np.zeros((len(subjects), regions, size, size))
        cross = np.zeros((len(subjects), regions, size))
        for region, own in enumerate(self._local):
            gram[:, region, own[:, None], own] = moments[:, region, :-1, :-1]
            cross[:, region, own] = moments[:, region, :-1, -1]
        return Statistics(gram, cross, moments[:, :, -1, -1].copy())

    def curvature_gradient(
        self, subjects: Indices, means: Array, covariances: Array, precisions: Array
    ) -> Array:
        def pull_back(response: Integration, observed: Observed, rows: Indices) -> Array:
            local = covariances[rows][:, self._local[:, :, None], self._local[:, None, :]]
            weighted = (-precisions[rows][:, :, None, None] * local).astype(observed.bold.dtype)
            jacobian = observed.adjust(np.ascontiguousarray(response.jacobian))
            return response.jacobian_gradient(observed.pull_back(jacobian @ weighted))

        gradient = np.zeros_like(means)
        self._sum_over_runs(gradient, subjects, means, 2, "float32", pull_back)
        return gradient[:, np.argsort(self._position)]
