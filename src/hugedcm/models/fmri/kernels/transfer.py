"""The sensitivities of the balloon model, carried over many steps at once.

They obey z' = J z + dt (dx/dtheta, 0, 0, 0), with the same Jacobian J for every parameter, and are
needed only when BOLD is read. So the steps' Jacobians are multiplied up once for a region, into the
transfer from each step to the end of its piece. A parameter then costs four multiply-adds a step,
and nothing is stored for it on the way.

A region's scan has two pieces: 0 before its reading, and 1 after. `Trail.transfers` has the
transfer from the end of each step, and in its last two rows those of the whole pieces.
"""

from typing import NamedTuple

from hugedcm.core.arrays import Array
from hugedcm.core.compilation import inlined
from hugedcm.core.lanes import SHEAF, Lanes, load, load_bundle, position, store, zero_for
from hugedcm.models.fmri.kernels.block import Block, F, Q, S, Trail, V
from hugedcm.models.fmri.kernels.haemodynamics import linearise_step


class Column(NamedTuple):
    """The sensitivities to one parameter, or to a bundle of them; or their adjoints."""

    s: Lanes
    f: Lanes
    v: Lanes
    q: Lanes


class Transfer(NamedTuple):
    """A matrix over (s, f, v, q) in which nothing acts upstream: `qf` is dq_end/df_start."""

    ss: Lanes
    fs: Lanes
    vs: Lanes
    qs: Lanes
    sf: Lanes
    ff: Lanes
    vf: Lanes
    qf: Lanes
    vv: Lanes
    qv: Lanes
    qq: Lanes


@inlined
def load_column(tangent: Array, region: int, p: int) -> Column:
    s, f = load(tangent, (region, S, p)), load(tangent, (region, F, p))
    return Column(s, f, load(tangent, (region, V, p)), load(tangent, (region, Q, p)))


@inlined
def load_columns(tangent: Array, region: int, p: int) -> Column:
    s, f = load_bundle(tangent, (region, S, p)), load_bundle(tangent, (region, F, p))
    return Column(s, f, load_bundle(tangent, (region, V, p)), load_bundle(tangent, (region, Q, p)))


@inlined
def store_column(tangent: Array, region: int, p: int, column: Column) -> None:
    store(tangent, (region, S, p), column.s)
    store(tangent, (region, F, p), column.f)
    store(tangent, (region, V, p), column.v)
    store(tangent, (region, Q, p), column.q)


@inlined
def load_transfer(transfers: Array, row: int, region: int) -> Transfer:
    return Transfer(
        load(transfers, (row, region, 0)),
        load(transfers, (row, region, 1)),
        load(transfers, (row, region, 2)),
        load(transfers, (row, region, 3)),
        load(transfers, (row, region, 4)),
        load(transfers, (row, region, 5)),
        load(transfers, (row, region, 6)),
        load(transfers, (row, region, 7)),
        load(transfers, (row, region, 8)),
        load(transfers, (row, region, 9)),
        load(transfers, (row, region, 10)),
    )


@inlined
def store_transfer(
    transfers: Array, row: int, region: int, transfer: Transfer, whole: bool
) -> None:
    store(transfers, (row, region, 0), transfer.ss)
    store(transfers, (row, region, 1), transfer.fs)
    store(transfers, (row, region, 2), transfer.vs)
    store(transfers, (row, region, 3), transfer.qs)
    if whole:
        store(transfers, (row, region, 4), transfer.sf)
        store(transfers, (row, region, 5), transfer.ff)
        store(transfers, (row, region, 6), transfer.vf)
        store(transfers, (row, region, 7), transfer.qf)
        store(transfers, (row, region, 8), transfer.vv)
        store(transfers, (row, region, 9), transfer.qv)
        store(transfers, (row, region, 10), transfer.qq)


@inlined
def piece_bounds(block: Block, region: int, piece: int) -> tuple[int, int]:
    reading = position(block.read_at, region)
    return (reading if piece else 0), (block.steps_per_scan if piece else reading)


@inlined
def whole_transfer(block: Block, trail: Trail, region: int, piece: int) -> Transfer:
    return load_transfer(trail.transfers, block.steps_per_scan + piece, region)


@inlined
def find_transfers(
    block: Block, trail: Trail, region: int, piece: int, dt: Lanes, log_kept: float, whole: bool
) -> None:
    """Fill in the piece's transfers, and what it adds to the columns of transit and decay.

    Only the adjoint needs the steps' transfers `whole`. Else just their columns for s are kept.
    """
    start, end = piece_bounds(block, region, piece)
    zero = zero_for(trail.states)
    one = zero + 1.0
    t = Transfer(one, zero, zero, zero, zero, one, zero, zero, one, zero, one)
    transit = decay = Column(zero, zero, zero, zero)
    for within in range(end - 1, start - 1, -1):
        store_transfer(trail.transfers, within, region, t, whole)
        j = linearise_step(trail, within, region, dt, log_kept)
        decay = _pushed(decay, t, j.decay_s)
        by_volume = transit.q + t.qv * j.transit_v
        transit = Column(zero, zero, transit.v + t.vv * j.transit_v, by_volume + t.qq * j.transit_q)
        t = Transfer(
            ss=t.ss * j.ss + t.sf * j.fs,
            sf=t.ss * j.sf + t.sf * j.ff,
            fs=t.fs * j.ss + t.ff * j.fs,
            ff=t.fs * j.sf + t.ff * j.ff,
            vs=t.vs * j.ss + t.vf * j.fs,
            vf=t.vv * j.vf + t.vs * j.sf + t.vf * j.ff,
            vv=t.vv * j.vv,
            qs=t.qs * j.ss + t.qf * j.fs,
            qf=t.qq * j.qf + t.qv * j.vf + t.qs * j.sf + t.qf * j.ff,
            qv=t.qq * j.qv + t.qv * j.vv,
            qq=t.qq * j.qq,
        )
    store_transfer(trail.transfers, block.steps_per_scan + piece, region, t, True)
    store_column(trail.own_pushes, region, 2 * piece, transit)
    store_column(trail.own_pushes, region, 2 * piece + 1, decay)


@inlined
def _pushed(z: Column, t: Transfer, push: Lanes) -> Column:
    """Add what becomes of a push to s."""
    return Column(z.s + t.ss * push, z.f + t.fs * push, z.v + t.vs * push, z.q + t.qs * push)


@inlined
def _transferred(t: Transfer, z: Column) -> Column:
    q = t.qq * z.q + t.qv * z.v + t.qf * z.f + t.qs * z.s
    v = t.vv * z.v + t.vf * z.f + t.vs * z.s
    return Column(t.ss * z.s + t.sf * z.f, t.fs * z.s + t.ff * z.f, v, q)


@inlined
def carry_couplings(
    block: Block, trail: Trail, columns: Column, region: int, first: int, piece: int
) -> Column:
    """The columns at the piece's end, for the bundle of couplings that starts at `first`."""
    start, end = piece_bounds(block, region, piece)
    z = _transferred(whole_transfer(block, trail, region, piece), columns)
    for within in range(start, end):
        push = load_bundle(trail.activity_tangents, (within, region, first % SHEAF))
        z = _pushed(z, load_transfer(trail.transfers, within, region), push)
    return z


@inlined
def carry_own(
    block: Block, trail: Trail, column: Column, region: int, piece: int, own: int
) -> Column:
    """The column at the piece's end, for the region's transit (`own` is 0) or decay (1)."""
    z = _transferred(whole_transfer(block, trail, region, piece), column)
    added = load_column(trail.own_pushes, region, 2 * piece + own)
    return Column(z.s + added.s, z.f + added.f, z.v + added.v, z.q + added.q)
