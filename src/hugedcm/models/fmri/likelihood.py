"""The DCM's statistics for a cohort, from the compiled kernels."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.lanes import Precision, whole_bundles
from hugedcm.core.likelihood import Likelihood, Statistics
from hugedcm.core.parameters import kind_of
from hugedcm.core.threads import Team
from hugedcm.models.fmri.kernels.forward import Integration, LaneGroup, lane_groups
from hugedcm.models.fmri.kernels.moments import Observed, second_moments, weigh_response
from hugedcm.models.fmri.kernels.observed import pack_runs
from hugedcm.models.fmri.model import FmriModel, Run, RunDesign, degrees_of_freedom
from hugedcm.models.fmri.network import Coupling, Network

# A response this large has diverged, and its square would cost the statistics all their digits.
_LARGEST_MOMENT = 1e14
_MOST_PACKED_BYTES = 128 * 2**20
# Single precision errs by about 1e-6 percent, which is nothing beside noise of this SD.
SMALLEST_NOISE_FOR_SINGLE = 3e-3

RunKeys = tuple[tuple[int, int], ...]  # Each lane's subject, and which of its runs.


def _group_runs(
    cohort: Cohort[FmriModel], subjects: bytes, precision: Precision
) -> list[tuple[Indices, RunKeys]]:
    """For each lane group, its runs' rows, and their subjects and numbers."""
    everyone = cohort.subjects
    chosen = np.frombuffer(subjects, dtype=np.int64).tolist()
    runs = [(row, n, r) for row, n in enumerate(chosen) for r in range(len(everyone[n].runs))]
    designs = [everyone[n].runs[r].design for _, n, r in runs]
    return [
        (np.array([runs[i][0] for i in group]), tuple(runs[i][1:] for i in group))
        for group in lane_groups(cohort.model, designs, precision)
    ]


class FmriLikelihood(Likelihood):
    """The DCM's likelihood, with a series for each region.

    Its results do not depend on the number of threads. Statistics, and so F, are always in double
    precision. `squared_error` is in single if `rough`, which leaves errors near 1e-6 percent in
    the signal.
    """

    def __init__(self, cohort: Cohort[FmriModel], threads: int = 1, rough: bool = False) -> None:
        network = cohort.model.network
        self._cohort, self._rough = cohort, rough
        self._map = Team(threads).map
        self._local = network.local_parameters
        self.observations = np.array([*map(degrees_of_freedom, cohort.subjects)], dtype=float)
        self.valid_point = np.zeros(len(network.names))  # Nothing is driven.
        # A driving input of the wrong sign leads to a mirrored, poor optimum.
        self.perturbed = np.array([kind_of(name) != "C" for name in network.names])
        self._groups = lru_cache(maxsize=16)(partial(_group_runs, cohort))
        self._designs: dict[object, LaneGroup] = {}
        self._data: dict[object, tuple[LaneGroup, Observed]] = {}
        self._packed_bytes = 0

    def _packed(self, keys: RunKeys, precision: Precision) -> tuple[LaneGroup, Observed]:
        """Packing costs as much as a plain integration, so it is kept while there is room."""
        if packed := self._data.get((keys, precision)):
            return packed
        if self._packed_bytes > _MOST_PACKED_BYTES:
            self._designs, self._data, self._packed_bytes = {}, {}, 0
        runs = [self._cohort.subjects[n].runs[r] for n, r in keys]
        designs = [run.design for run in runs]
        alike = precision, *((id(d.inputs), d.scans, d.tr, d.te, *d.slice_times) for d in designs)
        if (group := self._designs.get(alike)) is None:
            group = self._designs[alike] = LaneGroup(self._cohort.model, designs, precision)
            self._packed_bytes += group.block.inputs.nbytes + group.block.weighed_at.nbytes
        packed = self._data[keys, precision] = group, pack_runs(group, runs)
        self._packed_bytes += sum(array.nbytes for array in packed[1])
        return packed

    def _sum_over_runs(
        self,
        total: Array,
        subjects: Indices,
        precision: Precision,
        summarise: Callable[[LaneGroup, Observed, Indices], Array],
    ) -> None:
        """Summarise the subjects' runs by lane groups, and add each one's summary to its row."""
        groups = self._groups(np.asarray(subjects, dtype=np.int64).tobytes(), precision)

        def work(group: tuple[Indices, RunKeys]) -> Array:
            return summarise(*self._packed(group[1], precision), group[0])

        with np.errstate(over="ignore", invalid="ignore"):
            for (rows, _), summaries in zip(groups, self._map(work, groups), strict=True):
                if len(set(rows.tolist())) == len(rows):
                    total[rows] += summaries
                else:
                    np.add.at(total, rows, summaries)

    def _moments(self, subjects: Indices, means: Array, order: int, precision: Precision) -> Array:
        """Shape (subjects, regions, columns, columns). The last column is the residual."""
        regions, local = self._local.shape
        columns = whole_bundles(local + 1 if order else 1)

        def summarise(group: LaneGroup, observed: Observed, rows: Indices) -> Array:
            response = Integration(group, means[rows], order).response
            overlaps = group.space(observed.basis.shape[2], columns)
            own = group.space(regions, columns, columns)
            second_moments(observed, response, overlaps, own)
            return own.transpose(3, 0, 1, 2)[: len(rows)]

        moments = np.zeros((len(subjects), regions, columns, columns))
        self._sum_over_runs(moments, subjects, precision, summarise)
        diverged = ~(np.abs(moments).max(axis=(1, 2, 3), initial=0.0) < _LARGEST_MOMENT)
        moments[diverged] = 0.0
        moments[diverged, :, -1, -1] = np.inf
        return moments

    def squared_error(self, subjects: Indices, means: Array) -> Array:
        precision: Precision = "float32" if self._rough else "float64"
        return self._moments(subjects, means, 0, precision)[:, :, -1, -1].copy()

    def linearise(self, subjects: Indices, means: Array) -> Statistics:
        moments = self._moments(subjects, means, 1, "float64")
        (regions, local), size = self._local.shape, means.shape[1]
        gram = np.zeros((len(subjects), regions, size, size))
        cross = np.zeros((len(subjects), regions, size))
        for region, own in enumerate(self._local):
            gram[:, region, own[:, None], own] = moments[:, region, :local, :local]
            cross[:, region, own] = moments[:, region, :local, -1]
        return Statistics(gram, cross, moments[:, :, -1, -1].copy())

    def curvature_gradient(
        self,
        subjects: Indices,
        means: Array,
        covariances: Array,
        precisions: Array,
        exact: bool = False,
    ) -> Array:
        regions, local = self._local.shape

        def summarise(group: LaneGroup, observed: Observed, rows: Indices) -> Array:
            integration = Integration(group, means[rows], order=2)
            columns = integration.response.shape[2]
            own = covariances[rows][:, self._local[:, :, None], self._local[:, None, :]]
            weights = group.zeros(regions, columns, columns)
            with np.errstate(over="ignore", invalid="ignore"):
                weighted = precisions[rows][:, :, None, None] * own
                weights[:, :local, :local, : len(rows)] = weighted.transpose(1, 2, 3, 0)
            overlaps = group.space(observed.basis.shape[2], columns)
            bar = group.space(*integration.response.shape[:-1])
            weigh_response(observed, integration.response, overlaps, weights, bar)
            return integration.jacobian_gradient(bar)

        gradient = np.zeros_like(means)
        self._sum_over_runs(gradient, subjects, "float64" if exact else "float32", summarise)
        return gradient

    def for_sampling(self, noise_precision: Array) -> Likelihood:
        return FmriLikelihood(
            self._cohort, rough=noise_precision.max() < SMALLEST_NOISE_FOR_SINGLE**-2
        )


def compile_kernels() -> None:
    """Run the smallest cohort, which leaves in the cache every kernel that an inversion uses."""
    model = FmriModel(Network.of(["region"], ["input"], [Coupling("C", "input", "region")]), 1)
    design = RunDesign(np.ones((2, 1)), scans=2, tr=1.0, te=0.04, slice_times=np.zeros(1))
    subjects = (Subject("one", (Run(design, np.zeros((2, 1)), np.zeros((2, 0))),)),)
    who, means = np.arange(1), model.resting_parameters[None]
    for own in model, replace(model, bilinear=True):
        likelihood = FmriLikelihood(Cohort(own, subjects), rough=True)
        likelihood.linearise(who, means)
        likelihood.squared_error(who, means)
        likelihood.curvature_gradient(who, means, np.eye(means.size)[None], np.ones((1, 1)))
