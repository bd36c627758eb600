"""The forward model: packs runs into vector lanes and calls the kernels."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from hugedcm.dcm import kernels
from hugedcm.dcm.arrays import Array
from hugedcm.dcm.block import STATES, Block, Scratch, Wiring
from hugedcm.dcm.fields import FIELDS
from hugedcm.dcm.haemodynamics import DECAY_RATE, TRANSIT_TIME
from hugedcm.dcm.lanes import WIDTH, lane_zeros
from hugedcm.dcm.model import Design, Model
from hugedcm.dcm.network import Coupling, Network
from hugedcm.dcm.observation import bold_weights


@cache
def _wire(model: Model) -> Wiring:
    network = model.network
    inputs = {name: 1 + index for index, name in enumerate(network.inputs)}
    regions = {name: index for index, name in enumerate(network.regions)}
    activities = {name: 1 + len(inputs) + index for name, index in regions.items()}
    ends = [
        ((inputs if one.kind == "C" else activities)[one.source], regions[one.target])
        for one in network.couplings
    ]
    loops = [(activities[name], index) for name, index in regions.items()]
    connections = list(dict.fromkeys(loops + [end for end in ends if end[0] > len(inputs)]))
    edges = list(dict.fromkeys(connections + ends))
    gates = [
        0 if one.gate is None else (inputs if one.kind == "B" else activities)[one.gate]
        for one in network.couplings
    ]
    return Wiring(
        edge_source=np.array([source for source, _ in edges], dtype=np.int64),
        edge_target=np.array([target for _, target in edges], dtype=np.int64),
        coupling_edge=np.array([edges.index(end) for end in ends], dtype=np.int64),
        coupling_gate=np.array(gates, dtype=np.int64),
        connections=len(connections),
        first_nonlinear=sum(one.kind != "D" for one in network.couplings),
        log_self=model.log_self,
    )


def _reading_steps(model: Model, design: Design) -> tuple[int, ...]:
    """The Euler step nearest to each region's slice time."""
    steps = np.floor(design.slice_times / design.tr * model.steps_per_scan + 0.5 + 1e-9)
    return tuple(int(step) for step in steps)


def lane_groups(model: Model, designs: Sequence[Design]) -> Iterator[list[int]]:
    """Indices of runs that can share a vector: read at the same steps, and of similar length."""
    alike = defaultdict(list)
    for index in sorted(range(len(designs)), key=lambda index: len(designs[index].inputs)):
        alike[_reading_steps(model, designs[index])].append(index)
    for indices in alike.values():
        for start in range(0, len(indices), WIDTH):
            yield indices[start : start + WIDTH]


def _pack(model: Model, designs: Sequence[Design], parameters: Array) -> Block:
    network, steps = model.network, model.steps_per_scan
    couplings, regions = len(network.couplings), len(network.regions)
    read_at = np.array(_reading_steps(model, designs[0]), dtype=np.int64)
    # The kernels check no bounds.
    if parameters.shape != (len(designs), len(network.names)):
        raise ValueError(f"need {len(network.names)} parameters a run, got {parameters.shape}")
    if read_at.shape != (regions,) or read_at.min() < 0 or read_at.max() > steps:
        raise ValueError(f"need a slice time from 0 to TR a region, got {designs[0].slice_times}")

    scans = max(len(design.inputs) for design in designs) // steps
    inputs, dt = lane_zeros(scans * steps, len(network.inputs)), lane_zeros(scans)
    theta, te = lane_zeros(len(network.names)), np.zeros(WIDTH)
    for lane, design in enumerate(designs):
        if len(design.inputs) % steps or len(design.inputs) < design.scans * steps:
            raise ValueError(f"{len(design.inputs)} input steps do not fit {design.scans} scans")
        inputs[: len(design.inputs), :, lane] = design.inputs
        dt[: len(design.inputs) // steps, lane] = design.tr / steps
        theta[:, lane], te[lane] = parameters[lane], design.te
    with np.errstate(over="ignore", invalid="ignore"):
        return Block(
            couplings=theta[:couplings],
            transit_rate=np.exp(-theta[couplings : couplings + regions]) / TRANSIT_TIME,
            decay_rate=np.exp(theta[couplings + regions : -1]) * DECAY_RATE,
            bold_weights=np.array(
                bold_weights(FIELDS[model.field_strength], te, np.exp(theta[-1]))
            ),
            inputs=inputs,
            dt=dt,
            read_at=read_at,
            steps_per_scan=steps,
            rho=float(model.rho),
        )


class Integration:
    """The response of one lane group, each run at its own parameters (runs, parameters).

    `order` is the highest derivative that will be asked for: 0, 1 or 2.
    """

    def __init__(self, model: Model, designs: Sequence[Design], parameters: Array, order: int):
        self._wiring, self._block = _wire(model), _pack(model, designs, parameters)
        ends = [len(design.inputs) // model.steps_per_scan for design in designs]
        self._recorded = [
            slice(end - one.scans, end) for end, one in zip(ends, designs, strict=True)
        ]

        regions, scans = len(model.network.regions), len(self._block.dt)
        columns = len(model.network.couplings) + 2 if order else 0
        saved = scans if order > 1 else 0
        self._bold = lane_zeros(regions, scans)
        self._jacobian = lane_zeros(regions, scans, columns + 1)
        self._saved = (
            lane_zeros(saved, regions, STATES),
            lane_zeros(saved, regions, columns, STATES),
        )
        start = lane_zeros(regions, STATES), lane_zeros(regions, columns, STATES)
        outputs = self._bold, self._jacobian
        kernels.integrate(
            self._wiring, self._block, self._scratch(), *start, *outputs, *self._saved
        )

    def _scratch(self) -> Scratch:
        regions, edges = len(self._block.read_at), len(self._wiring.edge_source)
        return Scratch(
            signals=lane_zeros(1 + self._block.inputs.shape[1] + regions),
            weights=lane_zeros(edges),
            slopes=lane_zeros(edges),
            change=lane_zeros(regions),
            tangent_change=lane_zeros(regions, len(self._block.couplings)),
        )

    def bold(self, lane: int) -> Array:
        """Shape (scans, regions). Not finite where the run diverged."""
        return self._bold[:, self._recorded[lane], lane].T.copy()

    def jacobian(self, lane: int) -> Array:
        """Shape (regions, scans, local parameters); see `Network.local_parameters`."""
        return self._jacobian[:, self._recorded[lane], :, lane].copy()

    def jacobian_gradient(self, weights: Sequence[Array]) -> Array:
        """The gradient of sum(weights[lane] * jacobian(lane)), with shape (runs, parameters)."""
        jacobian_bar = lane_zeros(*self._jacobian.shape[:-1])
        for lane, weight in enumerate(weights):
            jacobian_bar[:, self._recorded[lane], :, lane] = weight
        shapes = [saved.shape[1:-1] for saved in self._saved]
        states, tangents = [lane_zeros(self._block.steps_per_scan + 1, *shape) for shape in shapes]
        state_bar, tangent_bar = [lane_zeros(*shape) for shape in shapes]
        gradient = lane_zeros(len(self._block.couplings) + 2 * len(self._block.read_at) + 1)
        scratches = self._scratch(), self._scratch()
        kernels.pull_back(
            self._wiring,
            self._block,
            *scratches,
            *self._saved,
            states,
            tangents,
            state_bar,
            tangent_bar,
            jacobian_bar,
            gradient,
        )
        return gradient.T[: len(weights)]


def predict(model: Model, designs: Sequence[Design], parameters: Array) -> list[Array]:
    """The BOLD signal (scans, regions) of each run, at parameters of shape (runs, parameters)."""
    signals: dict[int, Array] = {}
    for group in lane_groups(model, designs):
        response = Integration(model, [designs[run] for run in group], parameters[group], order=0)
        signals |= {run: response.bold(lane) for lane, run in enumerate(group)}
    return [signals[run] for run in range(len(designs))]


def compile_kernels() -> None:
    """Run the smallest model, which leaves every kernel in the cache."""
    model = Model(Network.of(["region"], ["input"], [Coupling("C", "input", "region")]), 1)
    design = Design(np.ones((1, 1)), scans=1, tr=1.0, te=0.04, slice_times=np.zeros(1))
    response = Integration(model, [design], model.resting_parameters[None], order=2)
    response.jacobian_gradient([response.jacobian(0)])
