"""One Euler step of a region's balloon model, its sensitivities and their adjoint.

    ds/dt    = x - kappa s - gamma (f - 1)
    dln f/dt = s / f
    dln v/dt = (f / v - v^beta) / tau,                              beta = 1 / alpha - 1
    dln q/dt = (f (1 - (1 - rho)^(1/f)) / (rho q) - v^beta) / tau

A region's tangent has one column for each coupling, then one for its transit and one for its decay.
Only the first `reach` couplings can influence it; the other columns stay zero.
"""

import math
from typing import NamedTuple

from hugedcm.dcm.arrays import Array
from hugedcm.dcm.block import (
    FLOW,
    KEPT,
    PER_FLOW,
    PER_Q,
    STATES,
    VOLUME_ROOT,
    Block,
    F,
    Q,
    S,
    Scratch,
    V,
    X,
)
from hugedcm.dcm.compilation import inlined
from hugedcm.dcm.exponential import exp
from hugedcm.dcm.lanes import Lanes, add_to, load, store, zero_for

TRANSIT_TIME = 2.0
DECAY_RATE = 0.64
GAMMA = 0.32
BETA = 17 / 8  # Grubb's exponent alpha is 0.32.


class Step(NamedTuple):
    """The changes of the four states, and the Jacobian of the Euler map: `qf` is dq'/df."""

    ds: Lanes
    df: Lanes
    dv: Lanes
    dq: Lanes
    ss: Lanes
    sf: Lanes
    fs: Lanes
    ff: Lanes
    vf: Lanes
    vv: Lanes
    qf: Lanes
    qv: Lanes
    qq: Lanes
    qff: Lanes  # The derivative of qf by ln f.


@inlined
def take_powers(state: Array, log_kept: float) -> None:
    """`log_kept` is ln(1 - rho), the oxygen that resting blood keeps.

    An exponential is a long chain of dependent steps. In short loops of their own, the processor
    overlaps those of different regions.
    """
    for region in range(len(state)):
        f = exp(load(state, (region, F)))
        store(state, (region, FLOW), f)
        store(state, (region, PER_FLOW), 1.0 / f)
    for region in range(len(state)):
        store(state, (region, VOLUME_ROOT), exp(load(state, (region, V)) * 0.125))
        store(state, (region, PER_Q), exp(0.0 - load(state, (region, Q))))
    for region in range(len(state)):
        store(state, (region, KEPT), exp(log_kept * load(state, (region, PER_FLOW))))


@inlined
def linearise_step(block: Block, state: Array, region: int, dt: Lanes, log_kept: float) -> Step:
    s, f = load(state, (region, S)), load(state, (region, FLOW))
    per_f, kept = load(state, (region, PER_FLOW)), load(state, (region, KEPT))
    eighth_root = load(state, (region, VOLUME_ROOT))
    fourth_root = eighth_root * eighth_root
    square_root = fourth_root * fourth_root
    v = square_root * square_root

    rate = dt * load(block.transit_rate, (region,))
    inflow = rate * f / v
    outflow = rate * eighth_root * (v * v)
    supply_rate = rate * (1 / block.rho) * load(state, (region, PER_Q))
    supply = supply_rate * f * (1.0 - kept)
    supply_slope = supply + supply_rate * kept * log_kept
    decay = dt * load(block.decay_rate, (region,))
    df = dt * per_f * s
    return Step(
        ds=dt * (load(state, (region, X)) - GAMMA * (f - 1.0)) - decay * s,
        df=df,
        dv=inflow - outflow,
        dq=supply - outflow,
        ss=1.0 - decay,
        sf=-GAMMA * dt * f,
        fs=dt * per_f,
        ff=1.0 - df,
        vf=inflow,
        vv=1.0 - inflow - BETA * outflow,
        qf=supply_slope,
        qv=-BETA * outflow,
        qq=1.0 - supply,
        qff=supply_slope - supply_rate * kept * per_f * (log_kept * log_kept),
    )


@inlined
def resting_log_kept(block: Block) -> float:
    return math.log(1 - block.rho)


@inlined
def advance_state(step: Step, scratch: Scratch, old: Array, new: Array, region: int) -> None:
    store(new, (region, X), load(old, (region, X)) + load(scratch.change, (region,)))
    store(new, (region, S), load(old, (region, S)) + step.ds)
    store(new, (region, F), load(old, (region, F)) + step.df)
    store(new, (region, V), load(old, (region, V)) + step.dv)
    store(new, (region, Q), load(old, (region, Q)) + step.dq)


@inlined
def _advance_column(step: Step, old: Array, new: Array, region: int, p: int, push: Lanes) -> None:
    s, f = load(old, (region, p * STATES + S)), load(old, (region, p * STATES + F))
    v, q = load(old, (region, p * STATES + V)), load(old, (region, p * STATES + Q))
    store(new, (region, p * STATES + S), push + step.ss * s + step.sf * f)
    store(new, (region, p * STATES + F), step.fs * s + step.ff * f)
    store(new, (region, p * STATES + V), step.vf * f + step.vv * v)
    store(new, (region, p * STATES + Q), step.qf * f + step.qv * v + step.qq * q)


@inlined
def advance_tangent(
    step: Step,
    scratch: Scratch,
    state: Array,
    old: Array,
    new: Array,
    region: int,
    reach: int,
    dt: Lanes,
) -> None:
    """`new` may be `old`. `state` is the one before the step."""
    transit = scratch.tangent_change.shape[1]
    for p in range(reach):
        x = load(old, (region, p * STATES + X))
        store(new, (region, p * STATES + X), x + load(scratch.tangent_change, (region, p)))
        _advance_column(step, old, new, region, p, dt * x)
    # Transit acts downstream of the flow, so its column has only two states.
    v, q = load(old, (region, transit * STATES + V)), load(old, (region, transit * STATES + Q))
    store(new, (region, transit * STATES + V), step.vv * v - step.dv)
    store(new, (region, transit * STATES + Q), step.qv * v + step.qq * q - step.dq)
    damping = (step.ss - 1.0) * load(state, (region, S))
    _advance_column(step, old, new, region, transit + 1, damping)


@inlined
def pull_back_region(
    step: Step,
    bars: Scratch,
    state: Array,
    tangent: Array,
    state_bar: Array,
    tangent_bar: Array,
    gradient: Array,
    region: int,
    reach: int,
    dt: Lanes,
) -> None:
    """Reverse `advance_state`, `advance_tangent` and `linearise_step`, in place."""
    regions, transit = len(state), bars.tangent_change.shape[1]
    transit_v = load(tangent_bar, (region, transit * STATES + V))
    transit_q = load(tangent_bar, (region, transit * STATES + Q))
    decay_s = load(tangent_bar, (region, (transit + 1) * STATES + S))

    # The adjoints of the Jacobian's entries. Two loops, so that each fits the registers.
    ss = sf = fs = ff = vf = vv = qf = qv = qq = zero_for(tangent)
    for column in range(reach + 2):
        p = column if column < reach else column - reach + transit
        s, f = load(tangent, (region, p * STATES + S)), load(tangent, (region, p * STATES + F))
        v, q = load(tangent, (region, p * STATES + V)), load(tangent, (region, p * STATES + Q))
        bar = load(tangent_bar, (region, p * STATES + S))
        ss, sf = ss + bar * s, sf + bar * f
        bar = load(tangent_bar, (region, p * STATES + F))
        fs, ff = fs + bar * s, ff + bar * f
        bar = load(tangent_bar, (region, p * STATES + V))
        vf, vv = vf + bar * f, vv + bar * v
        bar = load(tangent_bar, (region, p * STATES + Q))
        qf, qv, qq = qf + bar * f, qv + bar * v, qq + bar * q
    for column in range(reach + 2):
        p = column if column < reach else column - reach + transit
        s, f = (
            load(tangent_bar, (region, p * STATES + S)),
            load(tangent_bar, (region, p * STATES + F)),
        )
        v, q = (
            load(tangent_bar, (region, p * STATES + V)),
            load(tangent_bar, (region, p * STATES + Q)),
        )
        if p < transit:
            add_to(
                tangent_bar,
                (region, p * STATES + X),
                load(bars.tangent_change, (region, p)) + dt * s,
            )
        store(tangent_bar, (region, p * STATES + S), step.ss * s + step.fs * f)
        store(
            tangent_bar,
            (region, p * STATES + F),
            step.sf * s + step.ff * f + step.vf * v + step.qf * q,
        )
        store(tangent_bar, (region, p * STATES + V), step.vv * v + step.qv * q)
        store(tangent_bar, (region, p * STATES + Q), step.qq * q)

    s, f = load(state_bar, (region, S)), load(state_bar, (region, F))
    v, q = load(state_bar, (region, V)), load(state_bar, (region, Q))
    # dv and dq enter the state with a plus and the transit column with a minus.
    dv, dq = v - transit_v, q - transit_q
    decay, supply = 1.0 - step.ss, 1.0 - step.qq
    activity = load(bars.signals, (len(bars.signals) - regions + region,))
    add_to(state_bar, (region, X), activity + dt * s)
    store(state_bar, (region, S), step.ss * s + step.fs * (f - ff) - decay * decay_s)
    by_signal = step.sf * (s + sf) + step.ff * f + step.df * ff - step.fs * fs
    by_flow = step.vf * (dv + vf - vv) + step.qf * (dq - qq) + step.qff * qf
    store(state_bar, (region, F), by_signal + by_flow)
    by_volume = step.vf * (vv - vf - dv) + step.qv * (dv + dq + BETA * (vv + qv))
    store(state_bar, (region, V), v + by_volume)
    store(state_bar, (region, Q), q + supply * (qq - dq) - step.qf * qf)

    by_jacobian = step.vf * vf + (step.vv - 1.0) * vv + step.qf * qf + step.qv * qv - supply * qq
    add_to(gradient, (transit + region,), 0.0 - by_jacobian - step.dv * dv - step.dq * dq)
    by_decay = ss + (decay_s + s) * load(state, (region, S))
    add_to(gradient, (transit + regions + region,), 0.0 - decay * by_decay)
