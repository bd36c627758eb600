"""The fixed haemodynamic response that regression DCM convolves its inputs with."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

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
    """Inputs (steps a scan x scans, M) convolved with the response, at the start of each scan."""
    scans = len(inputs) // steps
    lags = min(scans, math.ceil(LONGEST_RESPONSE / tr))
    size = fft.next_fast_len(scans + lags, real=True)
    # Each step within a scan is a convolution over scans, and those are short. The run's end goes
    # before its start, to close the circle.
    places = np.arange(-lags, scans) * steps - np.arange(steps)[:, None]
    response = fft.rfft(impulse_response(lags * steps, tr / steps).reshape(lags, steps).T, size)
    each = (fft.rfft(one.take(places, mode="wrap"), size) * response for one in inputs.T)
    summed = np.array([one.sum(axis=0) for one in each]).reshape(-1, size // 2 + 1)
    return fft.irfft(summed, size)[:, lags : lags + scans].T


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
