"""The toolbox's variational Bayes that also prunes connections (Frässle et al. 2018)."""

from collections.abc import Sequence

import numpy as np

from hugedcm.core.arrays import Array, Mask
from hugedcm.core.lanes import lane_zeros, width
from hugedcm.models.rdcm.kernels.sparse import NOISE_SHAPE, fit_region
from hugedcm.models.rdcm.ridge import noise_constant
from hugedcm.models.rdcm.toolbox import ToolboxEstimate, ToolboxRegression

SPARSITY_GRID = tuple(round(0.05 * step, 2) for step in range(1, 20))
RESTARTS = 100


def fit_sparse(
    data: ToolboxRegression,
    certain: Mask,
    optional: Mask,
    prior_mean: Array,
    prior_variance: Array,
    densities: Sequence[float] = SPARSITY_GRID,
    restarts: int = RESTARTS,
    seed: int | None = 0,
) -> ToolboxEstimate:
    """The best fit under any of the `densities`, which are prior probabilities of the `optional`
    connections. Masks and priors have shape (R, D).

    Restarts differ in the order of the updates. Without a `seed` that is the columns' order.
    """
    regions, size = prior_mean.shape
    shape = NOISE_SHAPE + data.rows / 2
    in_lanes = lane_zeros("float64", 2, size + 1, -(-size // width("float64")))
    vectors, matrices = np.empty((6, size)), in_lanes.reshape(2, size + 1, -1)
    indices = np.empty((2, size), dtype=np.int64)
    fits = []
    for number, density in enumerate(densities):
        best, scalars = np.empty((regions, 3, size)), np.empty((regions, 3))
        chances = np.where(certain, 1.0, optional * density)
        seeds = np.random.default_rng([seed or 0, number]).integers(0, 2**31, (regions,))
        for region in range(regions):
            own = data.grams[data.gram_of[region]], np.ascontiguousarray(data.cross[region])
            prior = prior_mean[region], 1 / prior_variance[region], chances[region]
            order = (1, -1) if seed is None else (restarts, int(seeds[region]))
            space = best[region], scalars[region], vectors, matrices, in_lanes[0], indices
            arguments = *own, data.squares[region], shape[region], *prior, *order, *space
            fit_region(*arguments)
        mean, variance, inclusion = best.swapaxes(0, 1)
        free_energy, rate = scalars[:, 0] + noise_constant(shape, data.rows), scalars[:, 1]
        rounds = scalars[:, 2].astype(np.int64)
        fits.append(ToolboxEstimate(mean, variance, inclusion, shape, rate, free_energy, rounds))
    return max(fits, key=lambda fit: fit.free_energy.sum())
