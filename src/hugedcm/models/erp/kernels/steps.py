"""The compiled loops of the neural mass: the step's power series, the states, their derivatives.

N states, of which the first F fire; G signals (the states, F firing rates, the inputs);
P parameters; T steps.
"""

import math

import numpy as np

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.compilation import blas_kernel

SERIES_TOLERANCE = 1e-13


@blas_kernel
def power_series(matrix: Array, terms: Array) -> int:
    """Fill terms[m] = matrix^m terms[0] / m! until they vanish. Returns their count, or 0."""
    size = len(matrix)
    for order in range(1, len(terms)):
        np.dot(matrix, terms[order - 1], terms[order])
        factor, left = 1.0 / order, 0
        for row in range(size):
            for column in range(size):
                terms[order, row, column] *= factor
                left += not abs(terms[order, row, column]) < SERIES_TOLERANCE
        if not left:
            return order
    return 0


@blas_kernel
def run_states(stepper: Array, firing: int, slope: float, threshold: float, signals: Array) -> None:
    """x <- x + stepper @ signals, from rest, for a stepper (N, G).

    Row k of `signals` (T + 1, G) comes with the inputs of step k, and gets the states and firing
    rates that the step starts from.
    """
    states, at_rest = len(stepper), 1 / (1 + math.exp(slope * threshold))
    change = np.empty(states)
    for step in range(len(signals) - 1):
        now, after = signals[step], signals[step + 1]
        np.dot(stepper, now, change)
        for state in range(states):
            after[state] = now[state] + change[state]
        for state in range(firing):
            after[states + state] = 1 / (1 + math.exp(slope * (threshold - after[state]))) - at_rest


@blas_kernel
def run_derivatives(
    propagator: Array,
    firing_slopes: Array,
    places: Indices,
    direct: Array,
    shares: Array,
    emitted: Array,
) -> None:
    """Fill `emitted` (T, sources, P) with the derivatives of the sources' signals.

    After a step, the states' derivatives are `propagator @ causes`. The first rows of the causes
    (rows, P) are the states' derivatives before it, and the next those of the firing rates, by
    `firing_slopes` (T, F). What the parameters do directly is in `direct` (T, K), for K `places`
    of the flattened causes. `shares` weigh the three populations of a source.
    """
    steps, sources, parameters = emitted.shape
    states, firing = len(propagator), firing_slopes.shape[1]
    causes, moved = np.zeros((propagator.shape[1], parameters)), np.zeros((states, parameters))
    flat = causes.reshape(-1)
    for step in range(steps):
        for place in places:
            flat[place] = 0.0
        for state in range(states):
            for p in range(parameters):
                causes[state, p] = moved[state, p]
        for state in range(firing):
            slope = firing_slopes[step, state]
            for p in range(parameters):
                causes[states + state, p] = slope * moved[state, p]
        for one in range(len(places)):
            flat[places[one]] += direct[step, one]
        np.dot(propagator, causes, moved)
        for source in range(sources):
            for p in range(parameters):
                emitted[step, source, p] = (
                    shares[0] * moved[source, p]
                    + shares[1] * moved[sources + source, p]
                    + shares[2] * moved[2 * sources + source, p]
                )
