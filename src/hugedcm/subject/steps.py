"""Levenberg-Marquardt steps, with a secant estimate of the curvature that Gauss-Newton leaves out.

That part is the residuals times the response's second derivatives. Where most of the signal is
residual, without it the last few nats can take hundreds of steps.
"""

import numpy as np

from hugedcm.core.arrays import Array, times

# Curvature and damping are in units of the prior's precision.
FIRST_DAMPING = 1.0
LEAST_CURVATURE = 0.01
# A step that promises less than this cannot be told from rounding.
SMALLEST_GAIN = 1e-12
# Curvature seen over a step that changes the log joint by more says little about the next step.
FAR_GAIN = 1.0


def damped_step(gradient: Array, curvature: Array, damping: Array) -> tuple[Array, Array]:
    """The step (n, rank), and the gain (n,) that it promises, for a curvature (n, rank, rank)."""
    strengths, axes = np.linalg.eigh(curvature)
    strengths = np.maximum(np.abs(strengths), LEAST_CURVATURE)
    slopes = (axes * gradient[:, :, None]).sum(axis=1)
    lengths = slopes / (strengths + damping[:, None])
    promised = (lengths * (slopes - strengths * lengths / 2)).sum(axis=1)
    return times(axes, lengths), promised


def adapt_damping(damping: Array, gain: Array, promised: Array) -> Array:
    """Less after a step that kept its promise, and more after one that did not (Nielsen's rule)."""
    kept = np.clip(gain, 0.0, promised) / np.maximum(promised, SMALLEST_GAIN)
    smooth = damping * np.maximum(1 / 3, 1 - (2 * kept - 1) ** 3)
    return np.where(gain > 0, smooth, np.maximum(4 * damping, FIRST_DAMPING))


def update_correction(
    correction: Array, step: Array, expected: Array, observed: Array, gain: Array
) -> Array:
    """The least change to `correction` (n, rank, rank) that explains the gradient's fall.

    Over `step` it fell by `observed`, where Gauss-Newton gives `expected`; all are (n, rank).
    The change is symmetric, of rank two, and measured in Gauss-Newton's metric.
    """
    miss = observed - expected - times(correction, step)
    dual = expected / np.maximum((expected * step).sum(axis=1, keepdims=True), SMALLEST_GAIN)
    half = miss - dual * (miss * step).sum(axis=1, keepdims=True) / 2
    change = half[:, :, None] * dual[:, None, :]
    return np.where(np.abs(gain)[:, None, None] < FAR_GAIN, correction + change + change.mT, 0.0)
