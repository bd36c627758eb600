"""The forward model: packs runs into vector lanes and calls the kernels."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from hugedcm.dcm import kernels
from hugedcm.dcm.arrays import Array, Indices
from hugedcm.dcm.block import STATES, Block
from hugedcm.dcm.fields import FIELDS
from hugedcm.dcm.haemodynamics import DECAY_RATE, TRANSIT_TIME
from hugedcm.dcm.lanes import Precision, lane_space, lane_zeros, whole_bundles, width
from hugedcm.dcm.model import Design, Model
from hugedcm.dcm.observation import bold_weights
from hugedcm.dcm.wiring import wire
from hugedcm.dcm.workspace import workspace


def _reading_steps(model: Model, design: Design) -> tuple[int, ...]:
    """The Euler step nearest to each region's slice time."""
    steps = np.floor(design.slice_times / design.tr * model.steps_per_scan + 0.5 + 1e-9)
    return tuple(int(step) for step in steps)


def lane_groups(
    model: Model, designs: Sequence[Design], precision: Precision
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

    def __init__(self, model: Model, designs: Sequence[Design], precision: Precision) -> None:
        network, steps = model.network, model.steps_per_scan
        self.model, self.wiring, self.precision = model, wire(model), precision
        self.zeros, self.space = partial(lane_zeros, precision), partial(lane_space, precision)
        self.read_at: Indices = np.array(_reading_steps(model, designs[0]), dtype=np.int64)
        # The kernels check no bounds.
        if len(self.read_at) != len(network.regions) or not set(self.read_at) <= set(
            range(steps + 1)
        ):
            raise ValueError(
                f"need a slice time from 0 to TR a region, got {designs[0].slice_times}"
            )
        self.scans = max(len(design.inputs) for design in designs) // steps
        self.inputs = self.zeros(self.scans * steps, len(network.inputs))
        self.dt, self.te = self.zeros(self.scans), self.zeros()
        self.recorded: list[slice] = []  # Each lane's scans, which follow any lead-in.
        for lane, design in enumerate(designs):
            end, rest = divmod(len(design.inputs), steps)
            if rest or end < design.scans:
                raise ValueError(
                    f"{len(design.inputs)} input steps do not fit {design.scans} scans"
                )
            self.inputs[: end * steps, :, lane] = design.inputs
            self.dt[:end, lane], self.te[lane] = design.tr / steps, design.te
            self.recorded.append(slice(end - design.scans, end))
        changes = np.zeros(self.scans * steps, dtype=bool)
        changes[1:] = (self.inputs[1:] != self.inputs[:-1]).any(axis=(1, 2))
        changes |= any(one.kind == "D" for one in network.couplings)
        latest = changes.reshape(self.scans, steps) * np.arange(steps, dtype=np.int64)
        self.weighed_at: Indices = np.maximum.accumulate(latest, axis=1).ravel()

    def block(self, parameters: Array) -> Block:
        model, network = self.model, self.model.network
        couplings, regions = len(network.couplings), len(network.regions)
        if parameters.shape != (len(self.recorded), len(network.names)):
            raise ValueError(f"need {len(network.names)} parameters a run, got {parameters.shape}")
        theta = np.zeros((len(network.names), len(self.te)), dtype=self.te.dtype)
        with np.errstate(over="ignore", invalid="ignore"):
            theta[:, : len(parameters)] = parameters.T
            factors = np.exp(theta[couplings:])
            return Block(
                couplings=theta[network.upstream_first],
                transit_rate=1 / TRANSIT_TIME / np.maximum(factors[:regions], 1e-30),
                decay_rate=DECAY_RATE * factors[regions:-1],
                bold_weights=np.array(
                    bold_weights(FIELDS[model.field_strength], self.te, factors[-1])
                ),
                inputs=self.inputs,
                dt=self.dt,
                weighed_at=self.weighed_at,
                read_at=self.read_at,
                steps_per_scan=model.steps_per_scan,
                rho=float(model.rho),
            )


class Integration:
    """The response of a lane group, each run at its own parameters (runs, parameters).

    `order` is the highest derivative that will be asked for: 0, 1 or 2. Results are not finite
    where a run diverged, and cover all the group's scans; see `LaneGroup.recorded`.
    """

    def __init__(self, group: LaneGroup, parameters: Array, order: int) -> None:
        self._group, self._block, self._runs = group, group.block(parameters), len(parameters)
        self._trail, self._adjoint = workspace(group.model, group.precision)
        regions, saved = len(group.read_at), group.scans if order > 1 else 0
        self._local = len(self._block.couplings) + 3 if order else 0
        self.response = group.space(regions, group.scans, whole_bundles(self._local + 1))
        self._saved = (
            group.space(saved, regions, STATES),
            group.space(saved, *self._trail.tangent.shape[:-1]),
        )
        kernels.integrate(group.wiring, self._block, self._trail, self.response, *self._saved)

    @property
    def bold(self) -> Array:
        """Shape (runs, regions, scans)."""
        return self.response[:, :, -1].transpose(2, 0, 1)[: self._runs]

    @property
    def jacobian(self) -> Array:
        """Shape (runs, regions, scans, local parameters); see `Network.local_parameters`."""
        return self.response[:, :, : self._local].transpose(3, 0, 1, 2)[: self._runs]

    def jacobian_gradient(self, weights: Array) -> Array:
        """Each run's gradient of sum(weights * response) over the Jacobian, (runs, parameters)."""
        group, network = self._group, self._group.model.network
        gradient = group.zeros(len(network.names))
        fixed = group.wiring, self._block, self._trail, self._adjoint
        kernels.pull_back(*fixed, *self._saved, weights, gradient)
        gradient[network.upstream_first] = gradient[: len(network.couplings)].copy()
        return gradient.T[: self._runs]


def predict(model: Model, designs: Sequence[Design], parameters: Array) -> list[Array]:
    """The BOLD signal (scans, regions) of each run, at parameters of shape (runs, parameters)."""
    signals: dict[int, Array] = {}
    for runs in lane_groups(model, designs, "float64"):
        group = LaneGroup(model, [designs[run] for run in runs], "float64")
        bold = Integration(group, parameters[runs], order=0).bold
        for run, series, recorded in zip(runs, bold, group.recorded, strict=True):
            signals[run] = series.T[recorded].copy()
    return [signals[run] for run in range(len(designs))]
