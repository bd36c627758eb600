"""The DCM's statistics for a cohort, from the compiled kernels."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.lanes import Precision, lane_space, whole_bundles
from hugedcm.core.likelihood import Likelihood, Statistics
from hugedcm.core.parameters import kind_of
from hugedcm.core.threads import Team
from hugedcm.models.fmri.kernels.forward import Integration, LaneGroup, lane_groups
from hugedcm.models.fmri.kernels.moments import (
    Observed,
    add_moments,
    second_moments,
    weigh_response,
)
from hugedcm.models.fmri.kernels.observed import pack_runs
from hugedcm.models.fmri.model import FmriModel, Run, RunDesign, degrees_of_freedom
from hugedcm.models.fmri.network import Coupling, Network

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
        self._local = np.ascontiguousarray(network.local_parameters, dtype=np.int64)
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

    def _by_groups(
        self,
        subjects: Indices,
        precision: Precision,
        summarise: Callable[[LaneGroup, Observed, Indices], Array],
    ) -> list[tuple[Indices, Array]]:
        """Each lane group's rows and summary, in an order that no thread has a say in."""

        def work(group: tuple[Indices, RunKeys]) -> tuple[Indices, Array]:
            return group[0], summarise(*self._packed(group[1], precision), group[0])

        chosen = np.asarray(subjects, dtype=np.int64).tobytes()
        return self._map(work, self._groups(chosen, precision))

    def _statistics(
        self, subjects: Indices, means: Array, order: int, precision: Precision
    ) -> Statistics:
        """At order 0 there is no Jacobian, and G'G and G'e are empty."""
        places = self._local if order else self._local[:, :0].copy()
        (regions, local), size = places.shape, order * means.shape[1]
        columns = whole_bundles(local + 1)

        def summarise(group: LaneGroup, observed: Observed, rows: Indices) -> Array:
            response = Integration(group, means[rows], order).response
            overlaps = group.scratch("overlaps", observed.basis.shape[2], columns)
            moments = lane_space(precision, regions, columns, columns)
            second_moments(observed, response, overlaps, moments)
            return moments

        totals = [np.zeros((len(subjects), regions, *[size] * axes)) for axes in (2, 1, 0)]
        for rows, moments in self._by_groups(subjects, precision, summarise):
            add_moments(moments, rows, places, *totals)
        return Statistics(*totals)

    def squared_error(self, subjects: Indices, means: Array) -> Array:
        precision: Precision = "float32" if self._rough else "float64"
        return self._statistics(subjects, means, 0, precision).squared_error

    def linearise(self, subjects: Indices, means: Array) -> Statistics:
        return self._statistics(subjects, means, 1, "float64")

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
            overlaps = group.scratch("overlaps", observed.basis.shape[2], columns)
            bar = group.scratch("bar", *integration.response.shape[:-1])
            weigh_response(observed, integration.response, overlaps, weights, bar)
            return integration.jacobian_gradient(bar)

        gradient = np.zeros_like(means)
        precision: Precision = "float64" if exact else "float32"
        with np.errstate(over="ignore", invalid="ignore"):
            for rows, own in self._by_groups(subjects, precision, summarise):
                np.add.at(gradient, rows, own)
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
