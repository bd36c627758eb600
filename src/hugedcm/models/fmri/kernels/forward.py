"""The forward model: packs runs into vector lanes and calls the kernels."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.lanes import Precision, lane_zeros, whole_bundles, width
from hugedcm.models.fmri.kernels import backward, integration
from hugedcm.models.fmri.kernels.bilinear import BilinearRun
from hugedcm.models.fmri.kernels.block import STATES, Block
from hugedcm.models.fmri.kernels.fields import FIELDS
from hugedcm.models.fmri.kernels.observation import bold_factors
from hugedcm.models.fmri.kernels.wiring import wire
from hugedcm.models.fmri.kernels.workspace import scratch, workspace
from hugedcm.models.fmri.model import FmriModel, RunDesign


def _reading_steps(model: FmriModel, design: RunDesign) -> tuple[int, ...]:
    """The Euler step nearest to each region's slice time."""
    steps = np.floor(design.slice_times / design.tr * model.steps_per_scan + 0.5 + 1e-9)
    return tuple(int(step) for step in steps)


def lane_groups(
    model: FmriModel, designs: Sequence[RunDesign], precision: Precision
) -> Iterator[list[int]]:
    """Indices of runs that can share a vector: read at the same steps, and of similar length."""
    alike, lanes = defaultdict(list), width(precision)
    for index in sorted(range(len(designs)), key=lambda index: len(designs[index].inputs)):
        alike[_reading_steps(model, designs[index])].append(index)
    for indices in alike.values():
        for start in range(0, len(indices), lanes):
            yield indices[start : start + lanes]


class LaneGroup:
    """The designs of one of `lane_groups`, packed for any number of integrations."""

    def __init__(
        self, model: FmriModel, designs: Sequence[RunDesign], precision: Precision
    ) -> None:
        network, steps = model.network, model.steps_per_scan
        self.model, self.wiring = model, wire(model)
        self.workspace = workspace(model, precision)
        self.zeros, self.scratch = partial(lane_zeros, precision), partial(scratch, precision)
        self.regions, read_at = len(network.regions), _reading_steps(model, designs[0])
        # The kernels check no bounds.
        if len(read_at) != self.regions or not set(read_at) <= set(range(steps + 1)):
            raise ValueError(
                f"need a slice time from 0 to TR a region, got {designs[0].slice_times}"
            )
        self.scans = max(len(design.inputs) for design in designs) // steps
        inputs = self.zeros(self.scans * steps, len(network.inputs))
        dt, factors = self.zeros(self.scans), self.zeros(2)
        self.recorded: list[slice] = []  # Each lane's scans, which follow any lead-in.
        for lane, design in enumerate(designs):
            end, rest = divmod(len(design.inputs), steps)
            if rest or end < design.scans:
                raise ValueError(
                    f"{len(design.inputs)} input steps do not fit {design.scans} scans"
                )
            inputs[: end * steps, :, lane], dt[:end, lane] = design.inputs, design.tr / steps
            factors[:, lane] = bold_factors(FIELDS[model.field_strength], design.te)
            self.recorded.append(slice(end - design.scans, end))
        changes = np.full(len(inputs), any(one.kind == "D" for one in network.couplings))
        changes[1 + np.flatnonzero(inputs[1:] != inputs[:-1]) // max(1, inputs[0].size)] = True
        latest = changes.reshape(self.scans, steps) * np.arange(steps, dtype=np.int64)
        self.block = Block(
            bold_factors=factors,
            inputs=inputs,
            dt=dt,
            weighed_at=np.maximum.accumulate(latest, axis=1).ravel(),
            read_at=np.array(read_at, dtype=np.int64),
            steps_per_scan=steps,
            rho=float(model.rho),
        )
        self.bilinear_runs = [BilinearRun(model, one, read_at) for one in designs if model.bilinear]


class Integration:
    """The response of a lane group, each run at its own parameters (runs, parameters).

    `order` is the highest derivative that will be asked for: 0, 1 or 2. Results are not finite
    where a run diverged, and cover all the group's scans; see `LaneGroup.recorded`. `response` is
    laid out as `integration.py` says, with the runs in its lanes. An integration lasts until its
    thread makes another of the same order.
    """

    def __init__(self, group: LaneGroup, parameters: Array, order: int) -> None:
        if parameters.shape != (len(group.recorded), len(group.wiring.order)):
            needed = len(group.wiring.order)
            raise ValueError(f"need {needed} parameters a run, got {parameters.shape}")
        self._group, self._parameters = group, np.array(parameters, dtype=float, order="C")
        self._local = len(group.model.network.couplings) + 3 if order else 0
        shape = group.regions, group.scans, whole_bundles(self._local + 1)
        self.response = group.scratch(f"response {order}", *shape)
        if group.model.bilinear:
            self._solve_bilinear()
        else:
            self._take_euler_steps(order)

    def _solve_bilinear(self) -> None:
        group = self._group
        self.response.fill(0.0)
        for lane, (run, scans) in enumerate(zip(group.bilinear_runs, group.recorded, strict=True)):
            own = run.response(self._parameters[lane], self._local > 0).swapaxes(0, 1)
            self.response[:, scans, : self._local, lane] = own[..., :-1]
            self.response[:, scans, -1, lane] = own[..., -1]

    def _take_euler_steps(self, order: int) -> None:
        group = self._group
        rows = group.scans + 1 if order > 1 else 1
        tangents = group.scratch(
            f"tangents {order}", rows, *group.workspace.adjoint.tangent.shape[:-1]
        )
        self._saved = group.scratch(f"states {order}", rows, group.regions, STATES), tangents
        fixed = group.wiring, group.block, group.workspace.trail, self._parameters
        integration.integrate(*fixed, self.response, *self._saved)

    @property
    def bold(self) -> Array:
        """Shape (runs, regions, scans)."""
        return self.response[:, :, -1].transpose(2, 0, 1)[: len(self._parameters)]

    def jacobian_gradient(self, weights: Array) -> Array:
        """Each run's gradient of sum(weights * response) over the Jacobian, (runs, parameters)."""
        group = self._group
        if group.model.bilinear:
            by_lane = weights[:, :, : self._local].transpose(3, 1, 0, 2)
            each = zip(group.bilinear_runs, self._parameters, by_lane, group.recorded, strict=False)
            return np.array([run.jacobian_gradient(at, own[scans]) for run, at, own, scans in each])
        trail, adjoint = group.workspace.trail, group.workspace.adjoint
        fixed = group.wiring, group.block, trail, adjoint, self._parameters
        backward.pull_back(*fixed, *self._saved, weights)
        gradient = np.empty_like(self._parameters)
        gradient[:, group.wiring.order] = adjoint.parameters.T[: len(gradient)]
        return gradient


def predict(model: FmriModel, designs: Sequence[RunDesign], parameters: Array) -> list[Array]:
    """The BOLD signal (scans, regions) of each run, at parameters of shape (runs, parameters)."""
    signals: dict[int, Array] = {}
    for runs in lane_groups(model, designs, "float64"):
        group = LaneGroup(model, [designs[run] for run in runs], "float64")
        bold = Integration(group, parameters[runs], order=0).bold
        for run, series, recorded in zip(runs, bold, group.recorded, strict=True):
            signals[run] = series.T[recorded].copy()
    return [signals[run] for run in range(len(designs))]
