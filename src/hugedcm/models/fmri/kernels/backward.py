"""The compiled loop backwards over time, which differentiates the Jacobian of `integration.py`."""

from hugedcm.core.arrays import Array
from hugedcm.core.compilation import inlined, kernel
from hugedcm.core.lanes import (
    BUNDLE,
    SHEAF,
    Lanes,
    load,
    load_bundle,
    position,
    store,
    zero_bundle_for,
)
from hugedcm.models.fmri.kernels.block import Adjoint, Block, Trail, Wiring
from hugedcm.models.fmri.kernels.haemodynamics import pull_back_balloon, resting_log_kept
from hugedcm.models.fmri.kernels.integration import (
    clear,
    copy_states,
    follow_scan,
    take_parameters,
)
from hugedcm.models.fmri.kernels.neuronal import (
    follow_activity_tangents,
    pull_back_activity,
    pull_back_activity_tangents,
)
from hugedcm.models.fmri.kernels.observation import pull_back_read_column, pull_back_reading
from hugedcm.models.fmri.kernels.transfer import (
    carry_couplings,
    carry_own,
    find_transfers,
    load_column,
    load_columns,
    store_column,
)
from hugedcm.models.fmri.kernels.transfer_adjoint import (
    pull_back_column,
    pull_back_pushes,
    pull_back_transfers,
)


@inlined
def _pull_back_couplings(
    block: Block,
    trail: Trail,
    adjoint: Adjoint,
    tangent: Array,
    region: int,
    first: int,
    bars: Lanes,
) -> None:
    """`bars` are those of the bundle's entries in this scan's row of the Jacobian."""
    start = load_columns(tangent, region, first)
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
    tangent: Array,
    response_bar: Array,
    scan: int,
    region: int,
    log_kept: float,
) -> None:
    """The columns of transit and decay, which are the last; and so the transfers too."""
    dt, transit = load(block.dt, (scan,)), tangent.shape[2] - 2
    for piece in range(1, -1, -1):
        transit_bar = load_column(adjoint.tangent, region, transit)
        decay_bar = load_column(adjoint.tangent, region, transit + 1)
        for own in range(2):
            column = load_column(tangent, region, transit + own)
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
    take_parameters(wiring, trail, parameters)
    clear(adjoint.parameters)
    clear(adjoint.state)
    clear(adjoint.tangent)
    for scan in range(len(block.dt) - 1, -1, -1):
        dt, tangent = load(block.dt, (scan,)), saved_tangents[scan]
        copy_states(saved_states, scan, trail.states, 0)
        follow_scan(wiring, block, trail, scan, log_kept)
        for region in range(regions):
            for piece in range(2):
                find_transfers(block, trail, region, piece, dt, log_kept, True)
        clear(adjoint.weights)
        clear(adjoint.drives)
        clear(adjoint.overlaps)
        clear(adjoint.readings)

        for sheaf in range(0, couplings, SHEAF):
            follow_activity_tangents(wiring, block, trail, tangent, scan, sheaf)
            for region in range(regions):
                for first in range(sheaf, sheaf + SHEAF, BUNDLE):
                    if first < position(wiring.reach, region):
                        bars = load_bundle(response_bar, (region, scan, first))
                        _pull_back_couplings(block, trail, adjoint, tangent, region, first, bars)
                    else:
                        for within in range(steps):
                            none = zero_bundle_for(response_bar)
                            store(adjoint.activity_tangents, (within, region, first - sheaf), none)
            pull_back_activity_tangents(wiring, block, trail, adjoint, scan, sheaf)
        for region in range(regions):
            _pull_back_own(block, trail, adjoint, tangent, response_bar, scan, region, log_kept)

        for within in range(steps, -1, -1):
            if within < steps:
                pull_back_activity(wiring, block, trail, adjoint, scan, within)
                for region in range(regions):
                    pull_back_balloon(trail, adjoint, within, region, dt, log_kept)
            for region in range(regions):
                if position(block.read_at, region) == within:
                    epsilon_bar = load(response_bar, (region, scan, couplings + 2))
                    pull_back_reading(block, trail, adjoint, region, epsilon_bar)
