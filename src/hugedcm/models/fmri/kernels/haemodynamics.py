"""Euler steps of a region's balloon model, their Jacobian, and the adjoint of both.

ds/dt    = x - kappa s - gamma (f - 1)
dln f/dt = s / f
dln v/dt = (f / v - v^beta) / tau,                              beta = 1 / alpha - 1
dln q/dt = (f (1 - (1 - rho)^(1/f)) / (rho q) - v^beta) / tau
"""

import math
from typing import NamedTuple

from hugedcm.core.compilation import inlined
from hugedcm.core.exponential import exp, exp_near
from hugedcm.core.lanes import Lanes, add_to, load, store
from hugedcm.models.fmri.kernels.block import (
    FLOW,
    INFLOW,
    KEPT,
    OUTFLOW,
    PER_FLOW,
    SUPPLY_RATE,
    Adjoint,
    Block,
    F,
    Q,
    S,
    Trail,
    V,
    X,
)

TRANSIT_TIME = 2.0
DECAY_RATE = 0.64
GAMMA = 0.32
BETA = 17 / 8  # Grubb's exponent alpha is 0.32.

# What `Adjoint.steps` holds the bars of: the entries of a step's Jacobian, and the step's direct
# effects on the sensitivities to decay and transit.
SS, SF, FS, FF, VF, VV, QF, QV, QQ, DECAY_S, TRANSIT_V, TRANSIT_Q = range(12)


class Step(NamedTuple):
    """The Jacobian of the Euler map, in which `qf` is dq'/df, and its derivatives by parameters."""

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
    decay_s: Lanes
    transit_v: Lanes
    transit_q: Lanes


@inlined
def resting_log_kept(block: Block) -> float:
    """ln(1 - rho), the oxygen that resting blood keeps."""
    return math.log(1 - block.rho)


@inlined
def set_rates(trail: Trail, region: int, transit: Lanes, decay: Lanes) -> None:
    store(trail.transit_rate, (region,), exp(0.0 - transit) * (1 / TRANSIT_TIME))
    store(trail.decay_rate, (region,), exp(decay) * DECAY_RATE)


@inlined
def advance_flows(trail: Trail, within: int, dt: Lanes) -> None:
    """One step of s and ln f, which v and q do not act on."""
    states = trail.states
    for region in range(states.shape[1]):
        x, s = load(states, (within, region, X)), load(states, (within, region, S))
        log_f, decay = load(states, (within, region, F)), load(trail.decay_rate, (region,))
        f = exp_near(log_f, 1.0)
        per_f = 1.0 / f
        store(states, (within, region, FLOW), f)
        store(states, (within, region, PER_FLOW), per_f)
        store(states, (within + 1, region, S), s + dt * (x - decay * s - GAMMA * (f - 1.0)))
        store(states, (within + 1, region, F), log_f + dt * s * per_f)


@inlined
def advance_volumes(block: Block, trail: Trail, within: int, dt: Lanes, log_kept: float) -> None:
    """One step of ln v and ln q, once `advance_flows` has taken it."""
    states = trail.states
    for region in range(states.shape[1]):
        log_v, log_q = load(states, (within, region, V)), load(states, (within, region, Q))
        f, rate = load(states, (within, region, FLOW)), dt * load(trail.transit_rate, (region,))
        eighth_root, per_q = exp_near(log_v * 0.125, 1.0), exp_near(0.0 - log_q, 1.0)
        kept = exp_near(log_kept * load(states, (within, region, PER_FLOW)), 0.5)
        fourth_root = eighth_root * eighth_root
        square_root = fourth_root * fourth_root
        v = square_root * square_root
        inflow, outflow = rate * f / v, rate * eighth_root * (v * v)
        supply_rate = rate * (1 / block.rho) * per_q
        store(states, (within, region, KEPT), kept)
        store(states, (within, region, INFLOW), inflow)
        store(states, (within, region, OUTFLOW), outflow)
        store(states, (within, region, SUPPLY_RATE), supply_rate)
        store(states, (within + 1, region, V), (log_v - outflow) + inflow)
        store(states, (within + 1, region, Q), (log_q - outflow) + supply_rate * (f - f * kept))


@inlined
def linearise_step(trail: Trail, within: int, region: int, dt: Lanes, log_kept: float) -> Step:
    states = trail.states
    s, f = load(states, (within, region, S)), load(states, (within, region, FLOW))
    per_f, kept = load(states, (within, region, PER_FLOW)), load(states, (within, region, KEPT))
    inflow, outflow = (
        load(states, (within, region, INFLOW)),
        load(states, (within, region, OUTFLOW)),
    )
    supply_rate = load(states, (within, region, SUPPLY_RATE))
    supply = supply_rate * f * (1.0 - kept)
    supply_slope = supply + supply_rate * kept * log_kept
    decay = dt * load(trail.decay_rate, (region,))
    return Step(
        ss=1.0 - decay,
        sf=-GAMMA * dt * f,
        fs=dt * per_f,
        ff=1.0 - dt * per_f * s,
        vf=inflow,
        vv=1.0 - inflow - BETA * outflow,
        qf=supply_slope,
        qv=-BETA * outflow,
        qq=1.0 - supply,
        qff=supply_slope - supply_rate * kept * per_f * (log_kept * log_kept),
        decay_s=(0.0 - decay) * s,
        transit_v=outflow - inflow,
        transit_q=outflow - supply,
    )


@inlined
def pull_back_balloon(
    trail: Trail,
    adjoint: Adjoint,
    within: int,
    region: int,
    dt: Lanes,
    log_kept: float,
) -> None:
    """Reverse one step of the states, and `linearise_step`."""
    step = linearise_step(trail, within, region, dt, log_kept)
    bars, state_bar = adjoint.steps, adjoint.state
    ss, sf = load(bars, (within, region, SS)), load(bars, (within, region, SF))
    fs, ff = load(bars, (within, region, FS)), load(bars, (within, region, FF))
    vf, vv = load(bars, (within, region, VF)), load(bars, (within, region, VV))
    qf, qv = load(bars, (within, region, QF)), load(bars, (within, region, QV))
    qq, decay_s = load(bars, (within, region, QQ)), load(bars, (within, region, DECAY_S))
    s, f = load(state_bar, (region, S)), load(state_bar, (region, F))
    v, q = load(state_bar, (region, V)), load(state_bar, (region, Q))
    # The changes of v and q enter the state with a plus and the transit's column with a minus.
    dv, dq = (
        v - load(bars, (within, region, TRANSIT_V)),
        q - load(bars, (within, region, TRANSIT_Q)),
    )
    decay, supply = dt * load(trail.decay_rate, (region,)), 1.0 - step.qq

    add_to(state_bar, (region, X), dt * s)
    store(state_bar, (region, S), step.ss * s + step.fs * (f - ff) - decay * decay_s)
    by_signal = step.sf * (s + sf) + step.ff * (f - ff) + ff - step.fs * fs
    by_flow = step.vf * (dv + vf - vv) + step.qf * (dq - qq) + step.qff * qf
    store(state_bar, (region, F), by_signal + by_flow)
    by_volume = step.vf * (vv - vf - dv) + step.qv * (dv + dq + BETA * (vv + qv))
    store(state_bar, (region, V), v + by_volume)
    store(state_bar, (region, Q), q + supply * (qq - dq) - step.qf * qf)

    gradient, transit = adjoint.parameters, len(trail.couplings) + region
    by_jacobian = step.vf * (vf - vv) + step.qf * qf + step.qv * (qv + vv) - supply * qq
    add_to(gradient, (transit,), step.transit_v * dv + step.transit_q * dq - by_jacobian)
    add_to(gradient, (transit + len(state_bar),), step.decay_s * (decay_s + s) - decay * ss)
