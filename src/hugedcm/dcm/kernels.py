"""The two compiled loops over time: forwards for signal and Jacobian, backwards for curvature.

A response has shape (regions, scans, columns). Its last column is BOLD. If it has more, the first
are the derivatives by the region's local parameters: couplings, transit, decay and epsilon.
"""

from hugedcm.dcm.arrays import Array
from hugedcm.dcm.block import STATES, Adjoint, Block, Trail, Wiring, X
from hugedcm.dcm.compilation import inlined, kernel
from hugedcm.dcm.exponential import exp
from hugedcm.dcm.haemodynamics import (
    advance_balloons,
    pull_back_balloon,
    resting_log_kept,
    set_rates,
)
from hugedcm.dcm.lanes import (
    BUNDLE,
    SHEAF,
    Lanes,
    load,
    load_bundle,
    position,
    store,
    zero_bundle_for,
)
from hugedcm.dcm.neuronal import (
    advance_activity,
    follow_activity_tangents,
    pull_back_activity,
    pull_back_activity_tangents,
)
from hugedcm.dcm.observation import (
    BOLD,
    BY_EPSILON,
    pull_back_read_column,
    pull_back_reading,
    read_column,
    take_reading,
)
from hugedcm.dcm.transfer import (
    carry_couplings,
    carry_own,
    find_transfers,
    load_column,
    load_columns,
    store_column,
)
from hugedcm.dcm.transfer_adjoint import pull_back_column, pull_back_pushes, pull_back_transfers


@inlined
def _clear(array: Array) -> None:
    flat = array.flat
    for index in range(array.size):
        flat[index] = 0.0


@inlined
def _copy(source: Array, target: Array) -> None:
    given, flat = source.flat, target.flat
    for index in range(source.size):
        flat[index] = given[index]


@inlined
def _copy_states(source: Array, source_row: int, target: Array, target_row: int) -> None:
    for region in range(source.shape[1]):
        for state in range(STATES):
            store(target, (target_row, region, state), load(source, (source_row, region, state)))


@inlined
def _take_parameters(wiring: Wiring, trail: Trail, parameters: Array) -> None:
    """From an array (runs, parameters) that has no lanes."""
    own, regions, couplings = trail.parameters, len(wiring.reach), len(trail.couplings)
    _clear(own)
    for run in range(len(parameters)):
        for p in range(len(own)):
            own[p, run] = parameters[run, position(wiring.order, p)]
    for region in range(regions):
        transit = couplings + region
        set_rates(trail, region, load(own, (transit,)), load(own, (transit + regions,)))
    store(trail.signal_ratio, (0,), exp(load(own, (len(own) - 1,))))


@inlined
def _follow_scan(
    wiring: Wiring, block: Block, trail: Trail, scan: int, log_kept: float, differentiate: bool
) -> None:
    """Fill the trail from its first states, but for the sensitivities."""
    dt = load(block.dt, (scan,))
    for within in range(block.steps_per_scan):
        advance_activity(wiring, block, trail, scan, within, dt)
        advance_balloons(block, trail, within, dt, log_kept)
    for region in range(len(wiring.reach)):
        take_reading(block, trail, region)
    if differentiate:
        for region in range(len(wiring.reach)):
            for piece in range(2):
                find_transfers(block, trail, region, piece, dt, log_kept)


@inlined
def _differentiate_scan(
    wiring: Wiring, block: Block, trail: Trail, response: Array, scan: int
) -> None:
    """Advance `trail.tangent`, and read the Jacobian's rows on the way, but for epsilon."""
    tangent, couplings = trail.tangent, len(trail.couplings)
    for first in range(0, couplings, BUNDLE):
        if first % SHEAF == 0:
            follow_activity_tangents(wiring, block, trail, scan, first)
        for region in range(len(wiring.reach)):
            entries = zero_bundle_for(response)
            if first < position(wiring.reach, region):
                columns = load_columns(tangent, region, first)
                columns = carry_couplings(block, trail, columns, region, first, 0)
                entries = read_column(trail, columns, region)
                columns = carry_couplings(block, trail, columns, region, first, 1)
                store_column(tangent, region, first, columns)
                last = load_bundle(
                    trail.activity_tangents, (block.steps_per_scan, region, first % SHEAF)
                )
                store(tangent, (region, X, first), last)
            store(response, (region, scan, first), entries)
    for region in range(len(wiring.reach)):
        for own in range(2):
            p = tangent.shape[2] - 2 + own
            column = carry_own(block, trail, load_column(tangent, region, p), region, 0, own)
            store(response, (region, scan, couplings + own), read_column(trail, column, region))
            store_column(tangent, region, p, carry_own(block, trail, column, region, 1, own))


@kernel
def integrate(
    wiring: Wiring,
    block: Block,
    trail: Trail,
    parameters: Array,
    response: Array,
    saved_states: Array,
    saved_tangents: Array,
) -> None:
    """Fill the response. The saved arrays, unless empty, get what each scan starts from."""
    log_kept, couplings, last = resting_log_kept(block), len(trail.couplings), response.shape[2] - 1
    differentiate = last > couplings + 2
    _take_parameters(wiring, trail, parameters)
    _clear(trail.states)
    _clear(trail.tangent)
    for scan in range(len(block.dt)):
        if len(saved_states):
            _copy_states(trail.states, 0, saved_states, scan)
            _copy(trail.tangent, saved_tangents[scan])
        _follow_scan(wiring, block, trail, scan, log_kept, differentiate)
        if differentiate:
            _differentiate_scan(wiring, block, trail, response, scan)
        for region in range(len(wiring.reach)):
            for unused in range(couplings + 3 if differentiate else 0, last):
                store(response, (region, scan, unused), 0.0)
            if differentiate:
                store(
                    response,
                    (region, scan, couplings + 2),
                    load(trail.readings, (region, BY_EPSILON)),
                )
            store(response, (region, scan, last), load(trail.readings, (region, BOLD)))
        _copy_states(trail.states, block.steps_per_scan, trail.states, 0)


@inlined
def _pull_back_couplings(
    block: Block, trail: Trail, adjoint: Adjoint, region: int, first: int, bars: Lanes
) -> None:
    """`bars` are those of the bundle's entries in this scan's row of the Jacobian."""
    start = load_columns(trail.tangent, region, first)
    read = carry_couplings(block, trail, start, region, first, 0)
    bar = load_columns(adjoint.tangent, region, first)
    for piece in range(1, -1, -1):
        pull_back_pushes(block, trail, adjoint, bar, region, first, piece)
        bar = pull_back_column(block, trail, adjoint, read if piece else start, bar, region, piece)
        if piece:
            bar = pull_back_read_column(trail, adjoint, read, bar, region, bars)
    store_column(adjoint.tangent, region, first, bar)


@inlined
def _pull_back_own(
    block: Block,
    trail: Trail,
    adjoint: Adjoint,
    response_bar: Array,
    scan: int,
    region: int,
    log_kept: float,
) -> None:
    """The columns of transit and decay, which are the last; and so the transfers too."""
    dt, transit = load(block.dt, (scan,)), trail.tangent.shape[2] - 2
    for piece in range(1, -1, -1):
        transit_bar = load_column(adjoint.tangent, region, transit)
        decay_bar = load_column(adjoint.tangent, region, transit + 1)
        for own in range(2):
            column = load_column(trail.tangent, region, transit + own)
            if piece:
                column = carry_own(block, trail, column, region, 0, own)
            bar = decay_bar if own else transit_bar
            bar = pull_back_column(block, trail, adjoint, column, bar, region, piece)
            if piece:
                entry_bar = load(response_bar, (region, scan, len(trail.couplings) + own))
                bar = pull_back_read_column(trail, adjoint, column, bar, region, entry_bar)
            store_column(adjoint.tangent, region, transit + own, bar)
        pull_back_transfers(
            block, trail, adjoint, transit_bar, decay_bar, region, piece, dt, log_kept
        )


@kernel
def pull_back(
    wiring: Wiring,
    block: Block,
    trail: Trail,
    adjoint: Adjoint,
    parameters: Array,
    saved_states: Array,
    saved_tangents: Array,
    response_bar: Array,
) -> None:
    """Leave in `adjoint.parameters` the gradient of sum(response_bar * response) over the Jacobian.

    This is `integrate` in reverse mode. Each scan is replayed from its saved start, so that memory
    holds scans plus steps, not their product.
    """
    steps, log_kept = block.steps_per_scan, resting_log_kept(block)
    regions, couplings = len(wiring.reach), len(trail.couplings)
    _take_parameters(wiring, trail, parameters)
    _clear(adjoint.parameters)
    _clear(adjoint.state)
    _clear(adjoint.tangent)
    for scan in range(len(block.dt) - 1, -1, -1):
        dt = load(block.dt, (scan,))
        _copy_states(saved_states, scan, trail.states, 0)
        _copy(saved_tangents[scan], trail.tangent)
        _follow_scan(wiring, block, trail, scan, log_kept, True)
        _clear(adjoint.weights)
        _clear(adjoint.drives)
        _clear(adjoint.overlaps)
        _clear(adjoint.readings)

        for sheaf in range(0, couplings, SHEAF):
            follow_activity_tangents(wiring, block, trail, scan, sheaf)
            for region in range(regions):
                for first in range(sheaf, sheaf + SHEAF, BUNDLE):
                    if first < position(wiring.reach, region):
                        bars = load_bundle(response_bar, (region, scan, first))
                        _pull_back_couplings(block, trail, adjoint, region, first, bars)
                    else:
                        for within in range(steps):
                            none = zero_bundle_for(response_bar)
                            store(adjoint.activity_tangents, (within, region, first - sheaf), none)
            pull_back_activity_tangents(wiring, block, trail, adjoint, scan, sheaf)
        for region in range(regions):
            _pull_back_own(block, trail, adjoint, response_bar, scan, region, log_kept)

        for within in range(steps, -1, -1):
            if within < steps:
                pull_back_activity(wiring, block, trail, adjoint, scan, within)
                for region in range(regions):
                    pull_back_balloon(trail, adjoint, within, region, dt, log_kept)
            for region in range(regions):
                if position(block.read_at, region) == within:
                    epsilon_bar = load(response_bar, (region, scan, couplings + 2))
                    pull_back_reading(block, trail, adjoint, region, epsilon_bar)
