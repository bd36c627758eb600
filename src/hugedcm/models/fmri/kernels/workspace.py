"""The kernels' working memory. It carries nothing from one call to the next."""

import threading
from functools import lru_cache, partial

from hugedcm.core.lanes import SHEAF, Precision, lane_zeros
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


def workspace(model: FmriModel, precision: Precision) -> tuple[Trail, Adjoint]:
    """The calling thread's own."""
    return _allocate(model, precision, threading.get_ident())


@lru_cache(maxsize=256)
def _allocate(model: FmriModel, precision: Precision, _thread: int) -> tuple[Trail, Adjoint]:
    network, steps, zeros = model.network, model.steps_per_scan, partial(lane_zeros, precision)
    regions, couplings = len(network.regions), len(network.couplings)
    signals, edges = 1 + len(network.inputs) + regions, len(wire(model).edge_source)
    parameters = zeros(len(network.names))
    trail = Trail(
        parameters=parameters,
        couplings=parameters[:couplings],
        transit_rate=zeros(regions),
        decay_rate=zeros(regions),
        signal_ratio=zeros(1),
        states=zeros(steps + 1, regions, STATES_AND_TERMS),
        signals=zeros(steps, signals),
        weights=zeros(steps, edges + couplings),
        slopes=zeros(steps, edges),
        push_factors=zeros(steps, couplings),
        readings=zeros(regions, 4),
        transfers=zeros(steps + 2, regions, TRANSFER_ENTRIES),
        own_pushes=zeros(regions, STATES, 4),
        activity_tangents=zeros(steps + 1, regions, SHEAF),
        tangent=zeros(regions, STATES, couplings + -couplings % SHEAF + 2),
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
        tangent=zeros(*trail.tangent.shape[:-1]),
    )
    return trail, adjoint
