"""The kernels' working memory. It carries nothing from one call to the next."""

import threading
from functools import lru_cache, partial

from hugedcm.core.arrays import Array
from hugedcm.core.lanes import SHEAF, Precision, lane_space, lane_zeros
from hugedcm.models.fmri.kernels.block import (
    STATES,
    STATES_AND_TERMS,
    STEP_BARS,
    TRANSFER_ENTRIES,
    Adjoint,
    Trail,
)
from hugedcm.models.fmri.kernels.wiring import wire
from hugedcm.models.fmri.model import FmriModel


class _Scratch(threading.local):
    def __init__(self) -> None:
        self.arrays: dict[tuple[Precision, str], Array] = {}


_SCRATCH = _Scratch()


def scratch(precision: Precision, use: str, *shape: int) -> Array:
    """An unfilled array with lanes, which lasts until this thread next asks for the same `use`."""
    array = _SCRATCH.arrays.get((precision, use))
    if array is None or array.shape[:-1] != shape:
        array = _SCRATCH.arrays[precision, use] = lane_space(precision, *shape)
    return array


class Workspace(threading.local):
    """Each thread that looks finds a trail and an adjoint of its own."""

    def __init__(self, model: FmriModel, precision: Precision) -> None:
        self.trail, self.adjoint = _allocate(model, precision)


@lru_cache(maxsize=256)
def workspace(model: FmriModel, precision: Precision) -> Workspace:
    return Workspace(model, precision)


def _allocate(model: FmriModel, precision: Precision) -> tuple[Trail, Adjoint]:
    network, steps, zeros = model.network, model.steps_per_scan, partial(lane_zeros, precision)
    regions, couplings = len(network.regions), len(network.couplings)
    signals, edges = 1 + len(network.inputs) + regions, len(wire(model).edge_source)
    is_nonlinear = any(one.kind == "D" for one in network.couplings)
    parameters = zeros(len(network.names))
    trail = Trail(
        parameters=parameters,
        couplings=parameters[:couplings],
        transit_rate=zeros(regions),
        decay_rate=zeros(regions),
        signal_ratio=zeros(1),
        states=zeros(steps + 1, regions, STATES_AND_TERMS),
        signals=zeros(steps, signals),
        weights=zeros(steps, edges + couplings * is_nonlinear),
        slopes=zeros(steps, edges),
        push_factors=zeros(steps, couplings),
        readings=zeros(regions, 4),
        transfers=zeros(steps + 2, regions, TRANSFER_ENTRIES),
        own_pushes=zeros(regions, STATES, 4),
        activity_tangents=zeros(steps + 1, regions, SHEAF),
    )
    adjoint = Adjoint(
        parameters=zeros(len(network.names)),
        state=zeros(regions, STATES),
        signals=zeros(signals),
        effects=zeros(edges),
        weights=zeros(*trail.weights.shape[:-1]),
        pushes=zeros(steps, couplings),
        readings=zeros(regions, 2),
        drives=zeros(steps, regions, STATES),
        overlaps=zeros(2, regions, TRANSFER_ENTRIES),
        steps=zeros(steps, regions, STEP_BARS),
        activity_tangents=zeros(*trail.activity_tangents.shape[:-1]),
        tangent=zeros(regions, STATES, couplings + -couplings % SHEAF + 2),
    )
    return trail, adjoint
