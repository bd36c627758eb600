"""The compiled loop over time, for signal and Jacobian.

A response has shape (regions, scans, columns). Its last column is BOLD. If it has more, the first
are the derivatives by the region's local parameters: couplings, transit, decay and epsilon.
"""

from hugedcm.core.arrays import Array
from hugedcm.core.compilation import inlined, kernel
from hugedcm.core.exponential import exp
from hugedcm.core.lanes import BUNDLE, SHEAF, load, load_bundle, position, store, zero_bundle_for
from hugedcm.models.fmri.kernels.block import STATES, Block, Trail, Wiring, X
from hugedcm.models.fmri.kernels.haemodynamics import advance_balloons, resting_log_kept, set_rates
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
def follow_scan(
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
    take_parameters(wiring, trail, parameters)
    clear(trail.states)
    clear(trail.tangent)
    for scan in range(len(block.dt)):
        if len(saved_states):
            copy_states(trail.states, 0, saved_states, scan)
            copy(trail.tangent, saved_tangents[scan])
        follow_scan(wiring, block, trail, scan, log_kept, differentiate)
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
        copy_states(trail.states, block.steps_per_scan, trail.states, 0)
