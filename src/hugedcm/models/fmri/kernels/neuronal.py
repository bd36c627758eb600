"""Euler steps of the neuronal equation, its sensitivities, and the adjoints of both.

    dx_i/dt = sum over edges e into i of  w(g_e) * source_e,    g_e = sum_p theta_p * gate_p

w is g for a connection, g / 16 for a driving input, and -exp(g) / 2 for a self-connection on the
log scale. Sensitivities dx/dtheta are followed over a whole scan, for one sheaf of couplings at a
time, so that even a large network works in the processor's first cache. They are kept times dt,
which is how the haemodynamics use them.
"""

from hugedcm.core.arrays import Array
from hugedcm.core.compilation import inlined
from hugedcm.core.exponential import exp
from hugedcm.core.lanes import (
    SHEAF,
    Lanes,
    add_products_to,
    add_to,
    load,
    load_sheaf,
    position,
    store,
)
from hugedcm.models.fmri.kernels.block import Adjoint, Block, Trail, Wiring, X

DRIVE_SCALE = 1 / 16
SELF_RATE = -0.5


@inlined
def _first_activity(block: Block) -> int:
    """Where the regions begin among the signals."""
    return int(1 + block.inputs.shape[1])


@inlined
def _gain_effect(wiring: Wiring, trail: Trail, within: int, row: int, edge: int) -> Lanes:
    """How much the target's activity changes in this step, per unit of the edge's gain."""
    source = load(trail.signals, (within, position(wiring.edge_source, edge)))
    return load(trail.slopes, (row, edge)) * source


@inlined
def _weigh_edges(wiring: Wiring, block: Block, trail: Trail, within: int, dt: Lanes) -> None:
    weights, edges = trail.weights, len(wiring.edge_source)
    for edge in range(edges):
        store(weights, (within, edge), 0.0)
    for p in range(len(trail.couplings)):
        gate = load(trail.signals, (within, position(wiring.coupling_gate, p)))
        edge = position(wiring.coupling_edge, p)
        add_to(weights, (within, edge), load(trail.couplings, (p,)) * gate)
    for edge in range(edges):
        gain = load(weights, (within, edge))
        if wiring.log_self and edge < len(wiring.reach):
            slope = weight = SELF_RATE * dt * exp(gain)
        else:
            slope = dt if edge < wiring.connections else dt * DRIVE_SCALE
            weight = slope * gain
        store(weights, (within, edge), weight)
        store(trail.slopes, (within, edge), slope)
    for p in range(len(trail.couplings)):
        edge, gate = position(wiring.coupling_edge, p), position(wiring.coupling_gate, p)
        gated_slope = load(trail.slopes, (within, edge)) * load(trail.signals, (within, gate))
        store(trail.push_factors, (within, p), dt * gated_slope)
        if gate >= _first_activity(block):
            effect = _gain_effect(wiring, trail, within, within, edge)
            store(weights, (within, edges + p), effect * load(trail.couplings, (p,)))


@inlined
def advance_activity(
    wiring: Wiring, block: Block, trail: Trail, scan: int, within: int, dt: Lanes
) -> None:
    step, signals, into = scan * block.steps_per_scan + within, trail.signals, wiring.edges_into
    store(signals, (within, 0), 1.0)
    for index in range(block.inputs.shape[1]):
        store(signals, (within, 1 + index), load(block.inputs, (step, index)))
    for region in range(len(wiring.reach)):
        activity = load(trail.states, (within, region, X))
        store(signals, (within, _first_activity(block) + region), activity)
    row = position(block.weighed_at, step)
    if row == within:
        _weigh_edges(wiring, block, trail, within, dt)
    link = 0
    for region in range(len(wiring.reach)):
        activity = load(trail.states, (within, region, X))
        activity += load(trail.weights, (row, region)) * activity
        while position(into, link) >= 0:
            weight = load(trail.weights, (row, position(into, link + 1)))
            activity += weight * load(signals, (within, position(into, link)))
            link += 2
        store(trail.states, (within + 1, region, X), activity)
        link += 1


@inlined
def follow_activity_tangents(
    wiring: Wiring, block: Block, trail: Trail, start: Array, scan: int, first: int
) -> None:
    """Fill `trail.activity_tangents` from the tangent `start`, for the sheaf from `first` on."""
    tangents, into, steps = trail.activity_tangents, wiring.links_into, block.steps_per_scan
    for region in range(len(wiring.reach)):
        store(tangents, (0, region, 0), load_sheaf(start, (region, X, first)))
    for within in range(steps):
        row, link = position(block.weighed_at, scan * steps + within), 0
        for region in range(len(wiring.reach)):
            total = load_sheaf(tangents, (within, region, 0))
            total += load(trail.weights, (row, region)) * total
            while position(into, link) >= 0:
                weight = load(trail.weights, (row, position(into, link + 1)))
                total += weight * load_sheaf(tangents, (within, position(into, link), 0))
                link += 2
            store(tangents, (within + 1, region, 0), total)
            link += 1
        for column in range(min(SHEAF, len(trail.couplings) - first)):
            target = position(wiring.coupling_target, first + column)
            source = load(trail.signals, (within, position(wiring.coupling_source, first + column)))
            push = load(trail.push_factors, (row, first + column)) * source
            add_to(tangents, (within + 1, target, column), push)


@inlined
def pull_back_activity_tangents(
    wiring: Wiring, block: Block, trail: Trail, adjoint: Adjoint, scan: int, first: int
) -> None:
    """Reverse `follow_activity_tangents`, given what the haemodynamics add to each step's bar."""
    bars, out, steps = adjoint.activity_tangents, wiring.links_out_of, block.steps_per_scan
    for region in range(len(wiring.reach)):
        store(bars, (steps, region, 0), load_sheaf(adjoint.tangent, (region, X, first)))
    for within in range(steps - 1, -1, -1):
        row, link = position(block.weighed_at, scan * steps + within), 0
        for column in range(min(SHEAF, len(trail.couplings) - first)):
            target = position(wiring.coupling_target, first + column)
            store(
                adjoint.pushes, (within, first + column), load(bars, (within + 1, target, column))
            )
        for region in range(len(wiring.reach)):
            bar = load_sheaf(bars, (within + 1, region, 0))
            tangent = load_sheaf(trail.activity_tangents, (within, region, 0))
            add_products_to(adjoint.weights, (within, region), bar, tangent)
            total = load_sheaf(bars, (within, region, 0)) + bar
            total += load(trail.weights, (row, region)) * bar
            while position(out, link) >= 0:
                target, weight = position(out, link), position(out, link + 1)
                bar = load_sheaf(bars, (within + 1, target, 0))
                total += load(trail.weights, (row, weight)) * bar
                add_products_to(adjoint.weights, (within, weight), bar, tangent)
                link += 2
            store(bars, (within, region, 0), total)
            link += 1
    for region in range(len(wiring.reach)):
        store(adjoint.tangent, (region, X, first), load_sheaf(bars, (0, region, 0)))


@inlined
def pull_back_activity(
    wiring: Wiring,
    block: Block,
    trail: Trail,
    adjoint: Adjoint,
    scan: int,
    within: int,
) -> None:
    """Reverse `advance_activity`, with what the sensitivities left in the adjoint."""
    row = position(block.weighed_at, scan * block.steps_per_scan + within)
    edges, regions, first = len(wiring.edge_source), len(wiring.reach), _first_activity(block)
    for signal in range(len(adjoint.signals)):
        store(adjoint.signals, (signal,), 0.0)
    for edge in range(edges):
        store(adjoint.effects, (edge,), 0.0)

    for p in range(len(trail.couplings)):
        edge, gate = position(wiring.coupling_edge, p), position(wiring.coupling_gate, p)
        push_bar = load(block.dt, (scan,)) * load(adjoint.pushes, (within, p))
        add_to(adjoint.effects, (edge,), push_bar * load(trail.signals, (within, gate)))
        if gate >= first:
            effect = _gain_effect(wiring, trail, within, row, edge)
            link_bar = load(adjoint.weights, (within, edges + p))
            add_to(adjoint.effects, (edge,), link_bar * load(trail.couplings, (p,)))
            add_to(adjoint.signals, (gate,), push_bar * effect)
            add_to(adjoint.parameters, (p,), link_bar * effect)

    for edge in range(edges):  # From here on, `adjoint.effects` holds the gains' bars.
        source = position(wiring.edge_source, edge)
        bar = load(adjoint.state, (position(wiring.edge_target, edge), X))
        signal, slope = load(trail.signals, (within, source)), load(trail.slopes, (row, edge))
        effect_bar = load(adjoint.effects, (edge,))
        through_edge = bar * load(trail.weights, (row, edge)) + effect_bar * slope
        add_to(adjoint.signals, (source,), through_edge)
        weight_bar = load(adjoint.weights, (within, edge)) + bar * signal
        if wiring.log_self and edge < regions:
            weight_bar += effect_bar * signal
        store(adjoint.effects, (edge,), weight_bar * slope)

    for p in range(len(trail.couplings)):
        gain_bar = load(adjoint.effects, (position(wiring.coupling_edge, p),))
        gate = position(wiring.coupling_gate, p)
        add_to(adjoint.parameters, (p,), gain_bar * load(trail.signals, (within, gate)))
        if gate >= first:
            add_to(adjoint.signals, (gate,), gain_bar * load(trail.couplings, (p,)))
    for region in range(regions):
        add_to(adjoint.state, (region, X), load(adjoint.signals, (first + region,)))
