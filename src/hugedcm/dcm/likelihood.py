"""All that an inversion needs to know about the data, as statistics of fixed size."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from hugedcm.dcm.arrays import Array, Indices, Mask
from hugedcm.dcm.forward import Integration, lane_groups
from hugedcm.dcm.model import Cohort, Run

# A response this large has diverged, and its square would cost the statistics all their digits.
_LARGEST_MOMENT = 1e14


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

    Its results do not depend on the number of threads.
    """

    def __init__(self, cohort: Cohort, parameters: Sequence[str], threads: int = 1) -> None:
        network = cohort.model.network
        self._cohort = cohort
        self._map = map if threads == 1 else ThreadPoolExecutor(threads).map
        self._position = np.array([parameters.index(name) for name in network.names])
        self._local = self._position[network.local_parameters]
        self._scans = np.array([one.degrees_of_freedom for one in cohort.subjects], dtype=float)

    @property
    def scans(self) -> Array:
        return self._scans

    def _each_run(
        self,
        subjects: Indices,
        means: Array,
        order: int,
        summarise: Callable[[Integration, list[int], list[Run]], Array],
    ) -> Iterator[tuple[int, Array]]:
        """Integrate the subjects' runs by lane groups; yield each one's row and summary."""
        model, everyone = self._cohort.model, self._cohort.subjects
        pairs = [(row, run) for row, index in enumerate(subjects) for run in everyone[index].runs]
        means = means[:, self._position]

        def work(group: list[int]) -> Iterator[tuple[int, Array]]:
            rows, runs = [pairs[index][0] for index in group], [pairs[index][1] for index in group]
            response = Integration(model, [run.design for run in runs], means[rows], order)
            with np.errstate(over="ignore", invalid="ignore"):
                return zip(rows, summarise(response, rows, runs), strict=True)

        for summaries in self._map(work, lane_groups(model, [run.design for _, run in pairs])):
            yield from summaries

    def squared_error(self, subjects: Indices, means: Array) -> Array:
        def squares(response: Integration, _: list[int], runs: list[Run]) -> Array:
            residuals = (
                run.adjust(run.bold - response.bold(lane)) for lane, run in enumerate(runs)
            )
            return np.array([np.einsum("tr,tr->r", residual, residual) for residual in residuals])

        total = np.zeros((len(subjects), len(self._local)))
        for row, of_run in self._each_run(subjects, means, 0, squares):
            total[row] += of_run
        total[~(total.max(axis=1) < _LARGEST_MOMENT)] = np.inf
        return total

    def linearise(self, subjects: Indices, means: Array) -> Statistics:
        regions, local = self._local.shape

        def second_moments(response: Integration, _: list[int], runs: list[Run]) -> Array:
            moments = np.empty((len(runs), regions, local + 1, local + 1))
            for lane, run in enumerate(runs):
                residual = (run.adjusted_bold - response.bold(lane)).T[:, :, None]
                joined = run.adjust(np.concatenate([response.jacobian(lane), residual], axis=2))
                moments[lane] = joined.mT @ joined
            return moments

        moments = np.zeros((len(subjects), regions, local + 1, local + 1))
        with np.errstate(over="ignore", invalid="ignore"):
            for row, of_run in self._each_run(subjects, means, 1, second_moments):
                moments[row] += of_run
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
        def pull_back(response: Integration, rows: list[int], runs: list[Run]) -> Array:
            weights = []
            for lane, (row, run) in enumerate(zip(rows, runs, strict=True)):
                local = covariances[row][self._local[:, :, None], self._local[:, None, :]]
                weighted = -precisions[row][:, None, None] * local
                weights.append(run.adjust(response.jacobian(lane)) @ weighted)
            return response.jacobian_gradient(weights)

        gradient = np.zeros_like(means)
        for row, of_run in self._each_run(subjects, means, 2, pull_back):
            gradient[row, self._position] += of_run
        return gradient
