"""SPM's bilinear approximation of the state equation, dx/dt = (M_0 + sum_k u_k M_k) x.

It is the expansion about rest, to first order in the states, in the inputs and in their product.
The haemodynamics become linear in (s, ln f, ln v, ln q), and a self-connection becomes
-exp(A) (1 + uB) / 2. State 0 is a constant 1, through which the inputs drive the regions.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from hugedcm.core.arrays import Array, Indices
from hugedcm.models.fmri.kernels.block import STATES, F, Q, S, V, X
from hugedcm.models.fmri.kernels.haemodynamics import BETA, DECAY_RATE, GAMMA, TRANSIT_TIME
from hugedcm.models.fmri.kernels.neuronal import DRIVE_SCALE, SELF_RATE
from hugedcm.models.fmri.model import FmriModel

# SPM's slopes are secants over this step. Tangents would move its signal by up to 0.002%.
SECANT_STEP = math.exp(-8)


class _Term(NamedTuple):
    """factor * exp(sum of powers * parameters), or else factor * the `linear` parameter."""

    target: int
    source: int
    gate: int  # 0 for M_0, and 1 + k for M_k
    factor: float
    powers: tuple[tuple[int, float], ...] = ()
    linear: int | None = None


@dataclass(frozen=True)
class Terms:
    """The terms that add up to the entries of the matrices, sorted by entry.

    Their values are scales * exp(powers @ parameters) + weights @ parameters.
    """

    targets: Indices  # (terms,)
    sources: Indices
    gates: Indices
    scales: Array
    powers: Array  # (terms, parameters)
    weights: Array  # (terms, parameters)
    firsts: Indices  # (entries,): each entry's first term
    dependences: tuple[Indices, Indices]  # Pairs of a term and a parameter that it depends on.


def state_index(region: int, state: int) -> int:
    return 1 + STATES * region + state


@cache
def bilinear_terms(model: FmriModel) -> Terms:
    if not model.log_self or any(one.kind == "D" for one in model.network.couplings):
        raise ValueError("the bilinear approximation needs log self-connections, and has no gating")
    terms = sorted([*_neuronal_terms(model), *_haemodynamic_terms(model)], key=lambda one: one[:2])
    powers, weights = np.zeros((2, len(terms), len(model.network.names)))
    for row, term in enumerate(terms):
        for parameter, power in term.powers:
            powers[row, parameter] = power
        if term.linear is not None:
            weights[row, term.linear] = term.factor
    places = np.array([term[:3] for term in terms], dtype=np.int64)
    scales = np.array([term.factor * (term.linear is None) for term in terms])
    firsts = np.unique(places[:, :2], axis=0, return_index=True)[1]
    rows, parameters = np.nonzero((powers != 0) | (weights != 0))
    targets, sources, gates = places.T
    return Terms(targets, sources, gates, scales, powers, weights, firsts, (rows, parameters))


def _neuronal_terms(model: FmriModel) -> Iterator[_Term]:
    network = model.network
    activity = {name: state_index(n, X) for n, name in enumerate(network.regions)}
    gates = {None: 0} | {name: 1 + n for n, name in enumerate(network.inputs)}
    for index, one in enumerate(network.couplings):
        target = activity[one.target]
        if one.kind == "C":
            yield _Term(target, 0, gates[one.source], DRIVE_SCALE, linear=index)
        elif not one.is_self_connection:
            yield _Term(target, activity[one.source], gates[one.gate], 1.0, linear=index)
        elif one.kind == "A":
            yield _Term(target, target, 0, SELF_RATE, ((index, 1.0),))
        else:  # The secant of -exp(A + uB) / 2 in u.
            own = network.names.index(f"A[{one.target}->{one.target}]"), 1.0
            gate, factor = gates[one.gate], SELF_RATE / SECANT_STEP
            yield _Term(target, target, gate, factor, (own, (index, SECANT_STEP)))
            yield _Term(target, target, gate, -factor, (own,))


def _haemodynamic_terms(model: FmriModel) -> Iterator[_Term]:
    def secant(power: float) -> float:
        return math.expm1(power * SECANT_STEP) / SECANT_STEP

    flow = math.exp(SECANT_STEP)
    supply = (flow * (1 - (1 - model.rho) ** (1 / flow)) / model.rho - 1) / SECANT_STEP
    plain = {(S, X): 1.0, (S, F): -GAMMA * secant(1), (F, S): 1.0}
    per_transit = {
        (V, F): secant(1),
        (V, V): secant(-1) - secant(BETA),
        (Q, F): supply,
        (Q, V): -secant(BETA),
        (Q, Q): secant(-1),
    }
    network = model.network
    for region, name in enumerate(network.regions):
        transit, decay = (network.names.index(f"{kind}[{name}]") for kind in ("transit", "decay"))
        at = [state_index(region, state) for state in range(STATES)]
        yield _Term(at[S], at[S], 0, -DECAY_RATE, ((decay, 1.0),))
        for (target, source), slope in plain.items():
            yield _Term(at[target], at[source], 0, slope)
        for (target, source), slope in per_transit.items():
            yield _Term(at[target], at[source], 0, slope / TRANSIT_TIME, ((transit, -1.0),))
