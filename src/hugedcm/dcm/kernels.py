"""The two compiled loops over time: forwards for signal and Jacobian, backwards for curvature.

A state has shape (regions, 10) and a tangent (regions, (couplings + 2) * 5), before the lane axis.
"""

from hugedcm.dcm.arrays import Array
from hugedcm.dcm.block import Block, Scratch, Wiring
from hugedcm.dcm.compilation import inlined, kernel
from hugedcm.dcm.haemodynamics import (
    advance_state,
    advance_tangent,
    linearise_step,
    pull_back_region,
    resting_log_kept,
    take_powers,
)
from hugedcm.dcm.lanes import Lanes, load, position, store
from hugedcm.dcm.neuronal import change_activity, change_tangent, pull_back_activity, weigh_edges
from hugedcm.dcm.observation import pull_back_reading, read_bold, read_jacobian


@inlined
def _copy(source: Array, target: Array) -> None:
    for row in range(source.shape[0]):
        for column in range(source.shape[1]):
            store(target, (row, column), load(source, (row, column)))


@inlined
def _advance(
    wiring: Wiring,
    block: Block,
    scratch: Scratch,
    states: tuple[Array, Array],
    tangents: tuple[Array, Array],
    step: int,
    dt: Lanes,
    log_kept: float,
) -> None:
    """One Euler step from the first of each pair to the second, which may be the same array."""
    state, tangent = states[0], tangents[0]
    differentiate = tangent.size > 0
    take_powers(state, log_kept)
    weigh_edges(wiring, block, scratch, state, step, dt)
    change_activity(wiring, scratch)
    if differentiate:
        change_tangent(wiring, block, scratch, tangent)
    for region in range(len(state)):
        linear = linearise_step(block, state, region, dt, log_kept)
        if differentiate:
            reach = position(wiring.reach, region)
            advance_tangent(linear, scratch, state, tangent, tangents[1], region, reach, dt)
        advance_state(linear, scratch, state, states[1], region)


@kernel
def integrate(
    wiring: Wiring,
    block: Block,
    scratch: Scratch,
    state: Array,
    tangent: Array,
    bold: Array,
    jacobian: Array,
    saved_states: Array,
    saved_tangents: Array,
) -> None:
    """Fill `bold` (regions, scans) and `jacobian` (regions, scans, local parameters).

    An empty tangent skips the Jacobian. The saved arrays, unless empty, get the state and
    tangent at the start of each scan.
    """
    steps, log_kept = block.steps_per_scan, resting_log_kept(block)
    for scan in range(len(block.dt)):
        dt = load(block.dt, (scan,))
        if len(saved_states):
            _copy(state, saved_states[scan])
            _copy(tangent, saved_tangents[scan])
        for within in range(steps + 1):
            for region in range(len(state)):
                if position(block.read_at, region) == within:
                    reading = read_bold(block, state, region)
                    store(bold, (region, scan), reading.bold)
                    if tangent.size:
                        read_jacobian(reading, tangent, region, jacobian[region, scan])
            if within < steps:
                step = scan * steps + within
                states, tangents = (state, state), (tangent, tangent)
                _advance(wiring, block, scratch, states, tangents, step, dt, log_kept)


@kernel
def pull_back(
    wiring: Wiring,
    block: Block,
    scratch: Scratch,
    bars: Scratch,
    saved_states: Array,
    saved_tangents: Array,
    states: Array,
    tangents: Array,
    state_bar: Array,
    tangent_bar: Array,
    jacobian_bar: Array,
    gradient: Array,
) -> None:
    """Add the gradient of sum(jacobian_bar * jacobian) by the parameters to `gradient`.

    This is `integrate` in reverse mode. Each scan's steps are replayed from its saved start into
    `states` and `tangents`, so that memory holds scans plus steps, not their product.
    """
    steps, log_kept, regions = block.steps_per_scan, resting_log_kept(block), len(state_bar)
    for scan in range(len(block.dt) - 1, -1, -1):
        dt = load(block.dt, (scan,))
        _copy(saved_states[scan], states[0])
        _copy(saved_tangents[scan], tangents[0])
        for within in range(steps):
            state_pair = states[within], states[within + 1]
            tangent_pair = tangents[within], tangents[within + 1]
            step = scan * steps + within
            _advance(wiring, block, scratch, state_pair, tangent_pair, step, dt, log_kept)

        for within in range(steps, -1, -1):
            state, tangent = states[within], tangents[within]
            if within < steps:
                weigh_edges(wiring, block, scratch, state, scan * steps + within, dt)
                pull_back_activity(
                    wiring, block, scratch, bars, tangent, state_bar, tangent_bar, gradient
                )
                for region in range(regions):
                    linear = linearise_step(block, state, region, dt, log_kept)
                    reach = position(wiring.reach, region)
                    pull_back_region(
                        linear,
                        bars,
                        state,
                        tangent,
                        state_bar,
                        tangent_bar,
                        gradient,
                        region,
                        reach,
                        dt,
                    )
            for region in range(regions):
                if position(block.read_at, region) == within:
                    reading, row_bar = read_bold(block, state, region), jacobian_bar[region, scan]
                    pull_back_reading(
                        reading, tangent, state_bar, tangent_bar, gradient, region, row_bar
                    )
