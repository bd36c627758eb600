"""The Metropolis step that every sampler here takes, in coordinates where its target is about
standard normal."""

import numpy as np

from hugedcm.core.arrays import Array, Mask

TAIL_DOF = 10.0
TARGET_ACCEPTANCE = 0.35
FIRST_STEP = 0.5
SMALLEST_STEP = 1e-6
# Each step is its tuned size times a factor from e^-JITTER to e^JITTER, for where the tuning fails.
JITTER = 0.7


def propose(white: Array, step: Array, random: np.random.Generator) -> tuple[Array, Array]:
    """A Crank-Nicolson proposal from points (..., D), and log q(back) - log q(forth).

    A small step is a random walk, and a step of 1 an independent draw. The proposal is reversible
    under a Student t: under a normal, a chain would stick wherever the target has heavier tails.
    """
    lanes, shape = white.shape[:-1], (TAIL_DOF + white.shape[-1]) / 2
    step = np.minimum(step * np.exp(random.uniform(-JITTER, JITTER, lanes)), 1.0)
    before = TAIL_DOF + squared_length(white)
    spread = step * np.sqrt(before / (2 * random.standard_gamma(shape, lanes)))
    kept = np.sqrt(1 - step * step)
    new = kept[..., None] * white + spread[..., None] * random.standard_normal(white.shape)
    return new, shape * np.log((TAIL_DOF + squared_length(new)) / before)


def accept(log_ratio: Array, random: np.random.Generator) -> Mask:
    """Which proposals to keep. A ratio that is not a number refuses."""
    return log_ratio > -random.standard_exponential(log_ratio.shape)


def adapt(step: Array, accepted: Mask, rate: float | Array) -> Array:
    """A Robbins-Monro update of step sizes (...), from the outcomes (chains, ...)."""
    surplus = np.mean(rate * (accepted - TARGET_ACCEPTANCE), axis=0)
    return np.clip(step * np.exp(surplus), SMALLEST_STEP, np.exp(JITTER))


def adaptation_rate(sweep: int, warmup: int) -> float:
    """Quick at first, and slow by the time that the step sizes are frozen."""
    return 0.02 + 0.3 * (1 - sweep / warmup) ** 2


def squared_length(vectors: Array) -> Array:
    return np.vecdot(vectors, vectors)
