"""Where `ascent` tries to go next: the summit of a model of F that needs no integration."""

from collections import deque
from collections.abc import Callable

import numpy as np

from hugedcm.dcm.arrays import Array, times
from hugedcm.dcm.inverses import inverses
from hugedcm.huge import updates
from hugedcm.huge.locations import Locations
from hugedcm.huge.posterior import Prior
from hugedcm.huge.state import State
from hugedcm.huge.surrogate import eliminate_unclustered

MEMORY = 20
# Damping adds a multiple of a subject's prior precision. A subject that needs more than this has
# delicate dynamics, usually unstable ones, whose data can be a million times stiffer than its
# prior. No such multiple would shorten its step, so its data's precision is multiplied too.
DELICATE_DAMPING = 100.0
SETTLED_SHARE = 0.002  # A sweep that adds less than this share of the gain is the last.


def gauss_newton(
    prior: Prior, state: State, subject_damping: Array, cluster_damping: float, sweeps: int
) -> Callable[[Array], Array]:
    """From a gradient of F to the step of all means, if the DCMs were linear.

    The clusters' means follow their members at once. Their covariances follow in up to `sweeps`
    turns, which a large cohort needs most: its prior is too weak to hold them.
    """
    subjects, size = state.subjects, prior.clustered
    held, held_pull = updates.empirical_prior(prior, state.mixture)
    data = updates.data_precision(state.statistics, subjects.noise_precision)
    stiffening = np.maximum(subject_damping / DELICATE_DAMPING, 1)
    data = stiffening[:, None, None] * data + subject_damping[:, None, None] * held
    precision, following, unclustered = eliminate_unclustered(prior, data)
    origin, assignments = subjects.mean[:, :size], state.mixture.assignments
    total = precision + held[:, :size, :size]
    balanced = times(total, origin) - held_pull[:, :size]  # The data's pull, were the gradient 0.
    first = inverses(total)
    undamping = subjects.covariance[:, :size, :size] - first

    def solve(gradient: Array) -> Array:
        data_pull = balanced + gradient[:, :size] + times(following.mT, gradient[:, size:])
        mixture, means, gained = state.mixture, origin, 0.0
        curvature, pull, alone = total, held_pull[:, :size], first
        for sweep in range(1, sweeps + 1):
            slope = data_pull + pull - times(curvature, means)
            locations = Locations(
                prior, assignments, mixture.clusters.precision, alone, cluster_damping
            )
            step = times(alone, slope)
            step += times(alone, locations.pull(step))
            means, gain = means + step, float(np.vdot(step, slope))
            gained += gain
            if sweep == sweeps or gain <= SETTLED_SHARE * gained:
                break
            mixture = updates.update_mixture(prior, assignments, means, alone + undamping, mixture)
            cluster_precision, pull = updates.cluster_prior(mixture)
            curvature = precision + cluster_precision
            alone = inverses(curvature)
            if not np.isfinite(alone).all():  # The guess of the covariances has overshot.
                break
        shift = means - origin
        return np.hstack([shift, times(following, shift) + times(unclustered, gradient[:, size:])])

    return solve


class Secants:
    """L-BFGS, for what Gauss-Newton misses. SciPy's takes no first guess, nor our search."""

    def __init__(self) -> None:
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)
        self._last: tuple[Array, Array] | None = None

    def forget(self) -> None:
        self._pairs.clear()
        self._last = None

    def see(self, means: Array, gradient: Array) -> None:
        if self._last is not None:
            moved, bent = means - self._last[0], self._last[1] - gradient
            if np.vdot(moved, bent) > 0:
                self._pairs.append((moved, bent))
        self._last = means, gradient

    def step(self, gradient: Array, solve: Callable[[Array], Array]) -> Array:
        """The two-loop recursion."""
        shares = []
        for moved, bent in reversed(self._pairs):
            shares.append(np.vdot(moved, gradient) / np.vdot(moved, bent))
            gradient = gradient - shares[-1] * bent
        step = solve(gradient)
        for (moved, bent), share in zip(self._pairs, reversed(shares), strict=True):
            step += (share - np.vdot(bent, step) / np.vdot(moved, bent)) * moved
        return step
