"""Global optimisation with a Gaussian process: Box 3 of Lomakina et al. (2015)."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np

from hugedcm.core.arrays import Array

Kernel = Literal["matern", "squared_exponential"]

# The paper's limit on the hyperparameters' search, which resumes at each proposal.
HYPERPARAMETER_ITERATIONS = 15
# Distances are in units of the box's sides.
SAME_POINT = 1e-4
SHORTEST_LENGTH = 1e-3
JITTER = 1e-6
CANDIDATES = 1000  # For each proposal.
EXPLORATION = 3.0
THRESHOLD, PATIENCE = 1e-3, 20


@dataclass(frozen=True)
class Maximum:
    point: Array  # (dimensions,)
    value: float
    proposals: int  # How many were evaluated.


def maximise(
    log_joint: Callable[[Array], Array],
    bounds: Array,
    local_search: Callable[[Array], Array] | None,
    kernel: Kernel,
    random: np.random.Generator,
    *,
    initial: Array | int = 20,
    max_proposals: int = 100,
    target: float = math.inf,
) -> Maximum:
    """Maximise `log_joint`, which maps points (n, dimensions) to values (n,) that may be -inf.

    `bounds` (dimensions, 2) is the box that proposals come from. `local_search` maps a proposal
    to a better point, which may lie outside it. `initial` holds the first points, or says how many
    to draw from the box. Each proposal is the candidate with the highest upper confidence bound,
    `EXPLORATION` standard deviations above the mean. The search ends early when that stays within
    `THRESHOLD` of the best value for `PATIENCE` proposals, or the best value reaches `target`.
    """
    if kernel not in get_args(Kernel):
        raise ValueError(f"kernel must be one of {get_args(Kernel)}, not {kernel!r}")
    if bounds.shape[1:] != (2,) or not (np.isfinite(bounds).all() and np.diff(bounds).min() > 0):
        raise ValueError(f"need finite bounds (lower, upper) for each dimension, got {bounds}")
    corner, sides = bounds[:, 0], bounds[:, 1] - bounds[:, 0]
    if isinstance(initial, int):
        initial = corner + sides * random.random((initial, len(bounds)))
    points, values = initial, log_joint(initial)
    surface = _Surface(kernel, len(bounds))

    proposals = quiet = 0
    while proposals < max_proposals:
        finite = np.isfinite(values)
        if finite.any():
            best = np.where(finite, values, -np.inf).argmax()
            if values[best] >= target:
                break
            visited = (points - corner) / sides
            options = _draw_candidates(visited[best], CANDIDATES, random)
            mean, spread = surface.predict(visited, _compress(values), options)
            upper = mean + EXPLORATION * spread
            # A few similar values make a surface that is sure of itself, wrongly. So one that
            # promises nothing is first put to the test where it knows least.
            quiet = quiet + 1 if upper.max() < THRESHOLD else 0
            if quiet > PATIENCE:
                break
            chosen = options[(spread if quiet else upper).argmax()]
        else:
            chosen = random.random(len(bounds))
        proposal = corner + sides * chosen
        new = np.array([proposal] if local_search is None else [proposal, local_search(proposal)])
        points, values = np.vstack([points, new]), np.concatenate([values, log_joint(new)])
        proposals += 1

    if not np.isfinite(values).any():
        raise FloatingPointError(f"the log joint is not finite at any of {len(values)} points")
    best = np.where(np.isfinite(values), values, -np.inf).argmax()
    return Maximum(points[best], float(values[best]), proposals)


def _compress(values: Array) -> Array:
    """Zero at the best, linear near it and logarithmic far below; -inf counts as the worst.

    A log joint falls by many orders of magnitude, which no stationary kernel could follow.
    """
    finite = values[np.isfinite(values)]
    return -np.log1p(finite.max() - np.where(np.isfinite(values), values, finite.min() - 1))


def _draw_candidates(best: Array, count: int, random: np.random.Generator) -> Array:
    """Points of the unit box: half anywhere, and half about the best, at widths from 0.001 to 1.

    The paper draws a million at one large width. Mixed widths reach as far and as near with few.
    """
    shape = (count // 2, len(best))
    widths = SHORTEST_LENGTH ** random.random((count // 2, 1))
    near = np.clip(best + widths * random.standard_normal(shape), 0.0, 1.0)
    return np.vstack([near, random.random((count - len(near), len(best)))])


class _Surface:
    """scikit-learn's Gaussian process, which keeps its hyperparameters from one fit to the next."""

    def __init__(self, kernel: Kernel, dimensions: int) -> None:
        from sklearn.gaussian_process.kernels import RBF, ConstantKernel, Matern

        diagonal = math.sqrt(dimensions)
        lengths = diagonal / 10, (SHORTEST_LENGTH, diagonal)
        shape = Matern(*lengths, nu=1.5) if kernel == "matern" else RBF(*lengths)
        self._kernel = ConstantKernel(1.0, (1e-2, 1e2)) * shape

    def predict(self, points: Array, values: Array, options: Array) -> tuple[Array, Array]:
        """The mean and standard deviation at `options`, given the values at `points`."""
        from scipy.spatial.distance import cdist
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.gaussian_process import GaussianProcessRegressor

        # Local searches keep ending at the same modes; repeats would pass for smoothness.
        distinct = ~np.tril(cdist(points, points) < SAME_POINT, -1).any(axis=1)
        process = GaussianProcessRegressor(
            self._kernel, alpha=JITTER, optimizer=_tune, normalize_y=True
        )
        with warnings.catch_warnings():
            # It warns of a hyperparameter at its bound, which is usual while points are few.
            warnings.simplefilter("ignore", ConvergenceWarning)
            process.fit(points[distinct], values[distinct])
        self._kernel = process.kernel_
        mean, spread = process.predict(options, return_std=True)
        return mean, spread


def _tune(objective: Callable[..., Any], start: Array, bounds: Array) -> tuple[Array, float]:
    from scipy.optimize import minimize

    limits = {"maxiter": HYPERPARAMETER_ITERATIONS, "ftol": 1e-4}
    found = minimize(objective, start, method="L-BFGS-B", jac=True, bounds=bounds, options=limits)
    return found.x, found.fun
