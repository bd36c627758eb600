"""The adjoint of `transfer.py`.

The bar of a step's Jacobian is T' N, where T is the transfer from the end of the step, and N the
sum over parameters of (the column's bar at the piece's end) (the column at this step)'. N obeys
the equation of a column, so it is followed once for a region, and no column is replayed.
"""

from hugedcm.core.compilation import inlined
from hugedcm.core.lanes import (
    SHEAF,
    Lanes,
    add_products_to,
    load,
    load_bundle,
    plus_products,
    store,
)
from hugedcm.models.fmri.kernels.block import Adjoint, Block, F, Q, S, Trail, V
from hugedcm.models.fmri.kernels.haemodynamics import (
    DECAY_S,
    FF,
    FS,
    QF,
    QQ,
    QV,
    SF,
    SS,
    TRANSIT_Q,
    TRANSIT_V,
    VF,
    VV,
    linearise_step,
)
from hugedcm.models.fmri.kernels.transfer import (
    Column,
    Transfer,
    load_transfer,
    piece_bounds,
    store_transfer,
    whole_transfer,
)


@inlined
def _push_bar(t: Transfer, bar: Column) -> Lanes:
    return t.ss * bar.s + t.fs * bar.f + t.vs * bar.v + t.qs * bar.q


@inlined
def pull_back_column(
    block: Block, trail: Trail, adjoint: Adjoint, z: Column, bar: Column, region: int, piece: int
) -> Column:
    """The bar at the piece's start, where the column is `z`. Adds the column's share to N."""
    n = load_transfer(adjoint.overlaps, piece, region)
    n = Transfer(
        ss=plus_products(n.ss, bar.s, z.s),
        sf=plus_products(n.sf, bar.s, z.f),
        fs=plus_products(n.fs, bar.f, z.s),
        ff=plus_products(n.ff, bar.f, z.f),
        vs=plus_products(n.vs, bar.v, z.s),
        vf=plus_products(n.vf, bar.v, z.f),
        vv=plus_products(n.vv, bar.v, z.v),
        qs=plus_products(n.qs, bar.q, z.s),
        qf=plus_products(n.qf, bar.q, z.f),
        qv=plus_products(n.qv, bar.q, z.v),
        qq=plus_products(n.qq, bar.q, z.q),
    )
    store_transfer(adjoint.overlaps, piece, region, n, True)
    t = whole_transfer(block, trail, region, piece)
    return Column(
        _push_bar(t, bar),
        t.sf * bar.s + t.ff * bar.f + t.vf * bar.v + t.qf * bar.q,
        t.vv * bar.v + t.qv * bar.q,
        t.qq * bar.q,
    )


@inlined
def pull_back_pushes(
    block: Block, trail: Trail, adjoint: Adjoint, bar: Column, region: int, first: int, piece: int
) -> None:
    """Reverse the loop of `carry_couplings`."""
    start, end = piece_bounds(block, region, piece)
    for within in range(start, end):
        push_bar = _push_bar(load_transfer(trail.transfers, within, region), bar)
        store(adjoint.activity_tangents, (within, region, first % SHEAF), push_bar)
    for within in range(start, end):
        push = load_bundle(trail.activity_tangents, (within, region, first % SHEAF))
        add_products_to(adjoint.drives, (within, region, S), bar.s, push)
        add_products_to(adjoint.drives, (within, region, F), bar.f, push)
        add_products_to(adjoint.drives, (within, region, V), bar.v, push)
        add_products_to(adjoint.drives, (within, region, Q), bar.q, push)


@inlined
def pull_back_transfers(
    block: Block,
    trail: Trail,
    adjoint: Adjoint,
    transit: Column,
    decay: Column,
    region: int,
    piece: int,
    dt: Lanes,
    log_kept: float,
) -> None:
    """Fill `adjoint.steps`, once all columns are in N. `transit` and `decay` are bars."""
    start, end = piece_bounds(block, region, piece)
    n, bars, drives = load_transfer(adjoint.overlaps, piece, region), adjoint.steps, adjoint.drives
    for within in range(start, end):
        t = load_transfer(trail.transfers, within, region)
        store(bars, (within, region, SS), t.ss * n.ss + t.fs * n.fs + t.vs * n.vs + t.qs * n.qs)
        store(bars, (within, region, SF), t.ss * n.sf + t.fs * n.ff + t.vs * n.vf + t.qs * n.qf)
        store(bars, (within, region, FS), t.sf * n.ss + t.ff * n.fs + t.vf * n.vs + t.qf * n.qs)
        store(bars, (within, region, FF), t.sf * n.sf + t.ff * n.ff + t.vf * n.vf + t.qf * n.qf)
        store(bars, (within, region, VF), t.vv * n.vf + t.qv * n.qf)
        store(bars, (within, region, VV), t.vv * n.vv + t.qv * n.qv)
        store(bars, (within, region, QF), t.qq * n.qf)
        store(bars, (within, region, QV), t.qq * n.qv)
        store(bars, (within, region, QQ), t.qq * n.qq)
        store(bars, (within, region, DECAY_S), _push_bar(t, decay))
        store(bars, (within, region, TRANSIT_V), t.vv * transit.v + t.qv * transit.q)
        store(bars, (within, region, TRANSIT_Q), t.qq * transit.q)

        j = linearise_step(trail, within, region, dt, log_kept)
        push = Column(
            load(drives, (within, region, S)) + decay.s * j.decay_s,
            load(drives, (within, region, F)) + decay.f * j.decay_s,
            load(drives, (within, region, V)) + decay.v * j.decay_s,
            load(drives, (within, region, Q)) + decay.q * j.decay_s,
        )
        n = Transfer(
            ss=push.s + j.ss * n.ss + j.sf * n.sf,
            sf=j.fs * n.ss + j.ff * n.sf,
            fs=push.f + j.ss * n.fs + j.sf * n.ff,
            ff=j.fs * n.fs + j.ff * n.ff,
            vs=push.v + j.ss * n.vs + j.sf * n.vf,
            vf=j.fs * n.vs + j.ff * n.vf,
            vv=transit.v * j.transit_v + j.vf * n.vf + j.vv * n.vv,
            qs=push.q + j.ss * n.qs + j.sf * n.qf,
            qf=j.fs * n.qs + j.ff * n.qf,
            qv=transit.q * j.transit_v + j.vf * n.qf + j.vv * n.qv,
            qq=transit.q * j.transit_q + j.qf * n.qf + j.qv * n.qv + j.qq * n.qq,
        )
