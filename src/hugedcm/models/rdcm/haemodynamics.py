"""The fixed haemodynamic response that regression DCM convolves its inputs with."""

import math
from functools import lru_cache

import numpy as np

from hugedcm.core.arrays import Array

DECAY, FEEDBACK, TRANSIT, STIFFNESS, EXTRACTION = 0.64, 0.32, 2.0, 0.32, 0.32
RESTING_VOLUME, INTRAVASCULAR, CONCENTRATION = 4.0, 2.77264, 0.4
STEPS_PER_SCAN = 16  # Of the inputs.
LONGEST_RESPONSE = 128.0  # Seconds, after which it is below rounding.


def impulse_response(steps: int, dt: float) -> Array:
    """The balloon model's BOLD signal at `steps` Euler steps, when driven for the first of them."""
    response = _integrated(dt)[:steps]
    return np.pad(response, (0, steps - len(response)))


def circular_convolution(inputs: Array, tr: float, steps: int) -> Array:
    """Inputs (steps a scan x scans, M) convolved with the response, at the start of each scan.

    That is the level at which each input would settle, plus a transient after each of its changes.
    """
    from hugedcm.models.rdcm.kernels.convolution import add_transients

    scans = len(inputs) // steps
    lags = min(scans, math.ceil(LONGEST_RESPONSE / tr))
    rising = impulse_response(lags * steps, tr / steps).cumsum()
    transients = (rising - rising[-1]).reshape(lags, steps).T.copy()
    sums = np.zeros((inputs.shape[1], scans + lags))
    add_transients(inputs, transients, sums)
    sums[:, :lags] += sums[:, scans:]  # The run's end goes before its start, to close the circle.
    return sums[:, :scans].T + rising[-1] * inputs[::steps]


@lru_cache(maxsize=16)
def _integrated(dt: float) -> Array:
    activity = signal = 0.0
    flow = volume = content = 1.0
    response = np.empty(math.ceil(LONGEST_RESPONSE / dt))
    for step in range(len(response)):
        response[step] = INTRAVASCULAR * (1 - content) + CONCENTRATION * (1 - content / volume)
        outflow = volume ** (1 / STIFFNESS)
        delivered = flow * (1 - (1 - EXTRACTION) ** (1 / flow)) / EXTRACTION
        # Flow, volume and content take their steps in logarithms.
        activity, signal, flow, volume, content = (
            activity + dt * ((step == 0) - activity),
            signal + dt * (activity - DECAY * signal - FEEDBACK * (flow - 1)),
            flow * math.exp(dt * signal / flow),
            volume * math.exp(dt * (flow - outflow) / (TRANSIT * volume)),
            content * math.exp(dt * (delivered / content - outflow / volume) / TRANSIT),
        )
    return RESTING_VOLUME * response
