"""One Euler step of the neuronal equation, its sensitivities and their adjoint.

    dx_i/dt = sum over edges e into i of  w(g_e) * source_e,    g_e = sum_p theta_p * gate_p

w is g for a connection, g / 16 for a driving input, and -exp(g) / 2 for a self-connection on the
log scale. `tangent[i, p * STATES + X]` is dx_i/dtheta_p.
"""

from hugedcm.dcm.arrays import Array
from hugedcm.dcm.block import STATES, Block, Scratch, Wiring, X
from hugedcm.dcm.compilation import inlined
from hugedcm.dcm.exponential import exp
from hugedcm.dcm.lanes import Lanes, add_to, load, position, store, zero_for

DRIVE_SCALE = 1 / 16
SELF_RATE = -0.5


@inlined
def weigh_edges(
    wiring: Wiring, block: Block, scratch: Scratch, state: Array, step: int, dt: Lanes
) -> None:
    """Fill in the signals, weights and slopes of this step."""
    signals, weights, slopes = scratch.signals, scratch.weights, scratch.slopes
    regions, inputs = len(state), block.inputs.shape[1]
    for region in range(regions):
        store(signals, (1 + inputs + region,), load(state, (region, X)))
    epoch = position(block.epochs, step)
    if epoch == scratch.epoch[0] and not wiring.nonlinear:
        return
    scratch.epoch[0] = epoch

    store(signals, (0,), 1.0)
    for index in range(inputs):
        store(signals, (1 + index,), load(block.inputs, (step, index)))
    for edge in range(len(weights)):
        store(weights, (edge,), 0.0)
    for p in range(len(block.couplings)):
        gated = load(block.couplings, (p,)) * load(signals, (position(wiring.coupling_gate, p),))
        add_to(weights, (position(wiring.coupling_edge, p),), gated)
    for edge in range(len(weights)):
        gain = load(weights, (edge,))
        if wiring.log_self and edge < regions:
            slope = weight = SELF_RATE * dt * exp(gain)
        else:
            slope = dt if edge < wiring.connections else dt * DRIVE_SCALE
            weight = slope * gain
        store(weights, (edge,), weight)
        store(slopes, (edge,), slope)


@inlined
def _gain_effect(wiring: Wiring, scratch: Scratch, edge: int) -> Lanes:
    """How much the target's activity changes in this step, per unit of the edge's gain."""
    return load(scratch.slopes, (edge,)) * load(
        scratch.signals, (position(wiring.edge_source, edge),)
    )


@inlined
def change_activity(wiring: Wiring, scratch: Scratch) -> None:
    regions = len(scratch.change)
    for region in range(regions):
        activity = load(scratch.signals, (len(scratch.signals) - regions + region,))
        store(scratch.change, (region,), load(scratch.weights, (region,)) * activity)
    for edge in range(regions, len(scratch.weights)):
        source = load(scratch.signals, (position(wiring.edge_source, edge),))
        add_to(
            scratch.change,
            (position(wiring.edge_target, edge),),
            load(scratch.weights, (edge,)) * source,
        )


@inlined
def change_tangent(wiring: Wiring, block: Block, scratch: Scratch, tangent: Array) -> None:
    change = scratch.tangent_change
    regions, couplings = change.shape[0], change.shape[1]
    first_region = len(scratch.signals) - regions
    for region in range(regions):
        weight = load(scratch.weights, (region,))
        for p in range(position(wiring.reach, region)):
            store(change, (region, p), weight * load(tangent, (region, p * STATES + X)))
    for edge in range(regions, wiring.connections):
        source, target = (
            position(wiring.edge_source, edge) - first_region,
            position(wiring.edge_target, edge),
        )
        weight = load(scratch.weights, (edge,))
        for p in range(position(wiring.reach, source)):
            add_to(change, (target, p), weight * load(tangent, (source, p * STATES + X)))
    for own in range(couplings):
        edge, gate = position(wiring.coupling_edge, own), position(wiring.coupling_gate, own)
        target, effect = position(wiring.edge_target, edge), _gain_effect(wiring, scratch, edge)
        add_to(change, (target, own), effect * load(scratch.signals, (gate,)))
        if gate >= first_region:
            weight = effect * load(block.couplings, (own,))
            for p in range(position(wiring.reach, gate - first_region)):
                add_to(
                    change,
                    (target, p),
                    weight * load(tangent, (gate - first_region, p * STATES + X)),
                )


@inlined
def _pull_back_link(
    wiring: Wiring,
    bars: Scratch,
    tangent: Array,
    tangent_bar: Array,
    source: int,
    target: int,
    weight: Lanes,
) -> Lanes:
    """Reverse `change[target] += weight * tangent[source]`; return the adjoint of the weight."""
    overlap = zero_for(tangent)
    for p in range(position(wiring.reach, source)):
        bar = load(tangent_bar, (target, p * STATES + X))
        overlap += bar * load(tangent, (source, p * STATES + X))
        add_to(bars.tangent_change, (source, p), weight * bar)
    return overlap


@inlined
def pull_back_activity(
    wiring: Wiring,
    block: Block,
    scratch: Scratch,
    bars: Scratch,
    tangent: Array,
    state_bar: Array,
    tangent_bar: Array,
    gradient: Array,
) -> None:
    """Reverse `change_activity`, `change_tangent` and `weigh_edges`.

    `bars` receives the adjoints of the entries of `scratch`; its slopes stand for the adjoints
    of the gains' effects. The changes of the adjoints of the activities and their sensitivities
    are left in `bars.signals` and `bars.tangent_change`.
    """
    regions, couplings = bars.tangent_change.shape[0], bars.tangent_change.shape[1]
    first_region = len(scratch.signals) - regions
    for signal in range(len(bars.signals)):
        store(bars.signals, (signal,), 0.0)
    for region in range(regions):
        for p in range(position(wiring.reach, region)):
            store(bars.tangent_change, (region, p), 0.0)

    for edge in range(len(scratch.weights)):
        source, target = position(wiring.edge_source, edge), position(wiring.edge_target, edge)
        weight, bar = load(scratch.weights, (edge,)), load(state_bar, (target, X))
        weight_bar = bar * load(scratch.signals, (source,))
        if edge < wiring.connections:
            source_region = source - first_region
            weight_bar += _pull_back_link(
                wiring, bars, tangent, tangent_bar, source_region, target, weight
            )
        add_to(bars.signals, (source,), bar * weight)
        store(bars.weights, (edge,), weight_bar)
        store(bars.slopes, (edge,), 0.0)

    for own in range(couplings):
        edge, gate = position(wiring.coupling_edge, own), position(wiring.coupling_gate, own)
        target = position(wiring.edge_target, edge)
        bar = load(tangent_bar, (target, own * STATES + X))
        add_to(bars.slopes, (edge,), bar * load(scratch.signals, (gate,)))
        if gate >= first_region:
            effect, strength = _gain_effect(wiring, scratch, edge), load(block.couplings, (own,))
            overlap = _pull_back_link(
                wiring, bars, tangent, tangent_bar, gate - first_region, target, effect * strength
            )
            add_to(bars.slopes, (edge,), overlap * strength)
            add_to(bars.signals, (gate,), bar * effect)
            add_to(gradient, (own,), overlap * effect)

    for edge in range(len(scratch.weights)):
        slope, effect_bar = load(scratch.slopes, (edge,)), load(bars.slopes, (edge,))
        add_to(bars.signals, (position(wiring.edge_source, edge),), effect_bar * slope)
        gain_bar = load(bars.weights, (edge,)) * slope
        if wiring.log_self and edge < regions:
            gain_bar += effect_bar * _gain_effect(wiring, scratch, edge)
        store(bars.weights, (edge,), gain_bar)

    for own in range(couplings):
        gain_bar, gate = (
            load(bars.weights, (position(wiring.coupling_edge, own),)),
            position(wiring.coupling_gate, own),
        )
        add_to(gradient, (own,), gain_bar * load(scratch.signals, (gate,)))
        if gate >= first_region:
            add_to(bars.signals, (gate,), gain_bar * load(block.couplings, (own,)))
