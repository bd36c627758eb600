"""The compiled loop over time, for signal and Jacobian.

A response has shape (regions, scans, columns). Its last column is BOLD. If it has more, the first
are the derivatives by the region's local parameters: couplings, transit, decay and epsilon.
"""

from hugedcm.core.arrays import Array
from hugedcm.core.compilation import inlined, kernel
from hugedcm.core.exponential import exp
from hugedcm.core.lanes import BUNDLE, SHEAF, load, load_sheaf, position, store, zero_bundle_for
from hugedcm.models.fmri.kernels.block import STATES, Block, Trail, Wiring, X
from hugedcm.models.fmri.kernels.haemodynamics import (
    advance_flows,
    advance_volumes,
    resting_log_kept,
    set_rates,
)
from hugedcm.models.fmri.kernels.neuronal import advance_activity, follow_activity_tangents
from hugedcm.models.fmri.kernels.observation import BOLD, BY_EPSILON, read_column, take_reading
from hugedcm.models.fmri.kernels.transfer import (
    carry_couplings,
    carry_own,
    find_transfers,
    load_column,
    load_columns,
    store_column,
)


@inlined
def clear(array: Array) -> None:
    flat = array.flat
    for index in range(array.size):
        flat[index] = 0.0


@inlined
def copy(source: Array, target: Array) -> None:
    given, flat = source.flat, target.flat
    for index in range(source.size):
        flat[index] = given[index]


@inlined
def copy_states(source: Array, source_row: int, target: Array, target_row: int) -> None:
    for region in range(source.shape[1]):
        for state in range(STATES):
            store(target, (target_row, region, state), load(source, (source_row, region, state)))


@inlined
def take_parameters(wiring: Wiring, trail: Trail, parameters: Array) -> None:
    """From an array (runs, parameters) that has no lanes."""
    own, regions, couplings = trail.parameters, len(wiring.reach), len(trail.couplings)
    clear(own)
    for run in range(len(parameters)):
        for p in range(len(own)):
            own[p, run] = parameters[run, position(wiring.order, p)]
    for region in range(regions):
        transit = couplings + region
        set_rates(trail, region, load(own, (transit,)), load(own, (transit + regions,)))
    store(trail.signal_ratio, (0,), exp(load(own, (len(own) - 1,))))


@inlined
def follow_scan(wiring: Wiring, block: Block, trail: Trail, scan: int, log_kept: float) -> None:
    """Fill the trail's states from its first, and take the readings."""
    dt = load(block.dt, (scan,))
    # An exponential is a long chain of dependent operations. With the volumes a step behind the
    # flows, neither waits for the other.
    for within in range(block.steps_per_scan + 1):
        if within < block.steps_per_scan:
            advance_activity(wiring, block, trail, scan, within, dt)
            advance_flows(trail, within, dt)
        if within:
            advance_volumes(block, trail, within - 1, dt, log_kept)
    for region in range(len(wiring.reach)):
        take_reading(block, trail, region)


@inlined
def _differentiate_scan(
    wiring: Wiring, block: Block, trail: Trail, start: Array, end: Array, response: Array, scan: int
) -> None:
    """From the tangent `start` to `end`, which may be the same array.

    On the way the Jacobian's rows are read, but for epsilon.
    """
    couplings, steps = len(trail.couplings), block.steps_per_scan
    for first in range(0, couplings, BUNDLE):
        if first % SHEAF == 0:
            follow_activity_tangents(wiring, block, trail, start, scan, first)
            for region in range(len(wiring.reach)):
                last = load_sheaf(trail.activity_tangents, (steps, region, 0))
                store(end, (region, X, first), last)
        for region in range(len(wiring.reach)):
            entries = zero_bundle_for(response)
            if first < position(wiring.reach, region):
                columns = load_columns(start, region, first)
                columns = carry_couplings(block, trail, columns, region, first, 0)
                entries = read_column(trail, columns, region)
                columns = carry_couplings(block, trail, columns, region, first, 1)
                store_column(end, region, first, columns)
            store(response, (region, scan, first), entries)
    for region in range(len(wiring.reach)):
        for own in range(2):
            p = start.shape[2] - 2 + own
            column = carry_own(block, trail, load_column(start, region, p), region, 0, own)
            store(response, (region, scan, couplings + own), read_column(trail, column, region))
            store_column(end, region, p, carry_own(block, trail, column, region, 1, own))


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
    """Fill the response.

    The saved arrays have a row for the start of each scan and one for the end. Or they have a
    single row, which is then only working memory.
    """
    log_kept, couplings, last = resting_log_kept(block), len(trail.couplings), response.shape[2] - 1
    differentiate, rows = last > couplings + 2, len(saved_states)
    take_parameters(wiring, trail, parameters)
    clear(trail.states)
    clear(saved_tangents[0])
    for scan in range(len(block.dt)):
        if rows > 1:
            copy_states(trail.states, 0, saved_states, scan)
        follow_scan(wiring, block, trail, scan, log_kept)
        if differentiate:
            dt = load(block.dt, (scan,))
            for region in range(len(wiring.reach)):
                for piece in range(2):
                    find_transfers(block, trail, region, piece, dt, log_kept, False)
            start, end = (
                saved_tangents[min(scan, rows - 1)],
                saved_tangents[min(scan + 1, rows - 1)],
            )
            _differentiate_scan(wiring, block, trail, start, end, response, scan)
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
        copy_states(trail.states, block.steps_per_scan, trail.states, 0)
