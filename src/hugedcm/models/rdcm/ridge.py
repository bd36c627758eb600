"""The toolbox's variational Bayes for a fixed set of connections (Frässle et al. 2017)."""

from collections import defaultdict

import numpy as np
from scipy import linalg
from scipy.special import gammaln

from hugedcm.core.arrays import Array, Indices, Mask
from hugedcm.models.rdcm.kernels.sparse import MOST_ROUNDS, NOISE_RATE, NOISE_SHAPE, TOLERANCE
from hugedcm.models.rdcm.toolbox import ToolboxEstimate, ToolboxRegression

FIRST_PRECISION = NOISE_SHAPE / NOISE_RATE


def fit_ridge(
    data: ToolboxRegression, present: Mask, prior_mean: Array, prior_variance: Array
) -> ToolboxEstimate:
    """Fit each region's `present` columns, its own among them. Masks and priors are (R, D).

    A round changes only the noise precision, and regions differ in their priors only by the
    self-connection. So one eigendecomposition serves all regions with the same rows and columns,
    and a round costs D operations where an inverse would cost D^3.
    """
    regions = np.arange(len(present))
    usual = prior_variance.copy()
    usual[regions, regions] = prior_variance[regions - 1, regions]
    alike = defaultdict(list)
    for region in regions:
        alike[data.gram_of[region], (usual[region] * present[region]).tobytes()].append(region)

    values, slope, own = np.zeros((3, *present.shape))
    log_det, unexplained = np.empty((2, len(regions)))
    bases = []
    for members in map(np.array, alike.values()):
        columns = np.flatnonzero(present[members[0]])
        size, chosen = len(columns), np.ix_(members, columns)
        gram = data.grams[data.gram_of[members[0]]][np.ix_(columns, columns)]
        # Whitening by the prior alone would lose digits to the constant's variance of 1e8.
        precision = FIRST_PRECISION * gram + np.diag(1 / usual[members[0], columns])
        values[members, :size], basis = linalg.eigh(gram, precision, check_finite=False)
        root = np.linalg.cholesky(precision).diagonal()
        log_det[members] = np.log(root**2 * prior_variance[chosen]).sum(axis=1)
        cross, explained = data.cross[chosen], prior_mean[chosen] @ gram
        slope[members, :size] = (cross - explained) @ basis
        own[members, :size] = basis[np.searchsorted(columns, members)]
        unexplained[members] = np.vecdot(explained - 2 * cross, prior_mean[chosen])
        bases.append((members, columns, basis))

    shape, extra = NOISE_SHAPE + data.rows / 2, 1 / prior_variance.diagonal() - 1 / usual.diagonal()
    constant = noise_constant(shape, data.rows) - log_det / 2
    (shift, diagonal, correction), weight, rate, free_energy, rounds = _iterate(
        values, slope, own, extra, data.squares + unexplained, shape
    )
    mean, variance = prior_mean * present, np.zeros(present.shape)
    for members, columns, basis in bases:
        chosen, part = np.ix_(members, columns), (members, slice(len(columns)))
        mean[chosen] += shift[part] @ basis.T
        variance[chosen] = diagonal[part] @ basis.T**2
        variance[chosen] -= weight[members, None] * (correction[part] @ basis.T) ** 2
    return ToolboxEstimate(
        mean, variance, present * 1.0, shape, rate, free_energy + constant, rounds
    )


def _iterate(
    values: Array, slope: Array, own: Array, extra: Array, squares: Array, shape: Array
) -> tuple[Array, Array, Array, Array, Indices]:
    """The rounds, in a basis where the Gram matrix is diag(`values`) and the prior precision is
    diagonal but for `extra` along `own`.

    Returns the shift from the prior mean, a diagonal d and a vector c, then the weight w that makes
    the covariance diag(d) - w c c', the noise's rate, F less its constants, and the rounds.
    """
    count = len(shape)
    vectors, weight = np.empty((3, *values.shape)), np.empty(count)
    rate, free_energy = shape / FIRST_PRECISION, np.full(count, -np.inf)
    rounds, at = np.zeros(count, dtype=np.int64), np.arange(count)
    while at.size:
        tau = shape[at] / rate[at]
        diagonal = 1 / (1 + (tau[:, None] - FIRST_PRECISION) * values[at])
        correction = diagonal * own[at]
        growth = 1 + extra[at] * np.vecdot(correction, own[at])
        weight[at], pull = extra[at] / growth, tau[:, None] * slope[at]
        shift = diagonal * pull - (weight[at] * np.vecdot(correction, pull))[:, None] * correction
        trace = np.vecdot(values[at], diagonal - weight[at, None] * correction**2)
        misfit = squares[at] + np.vecdot(values[at] * shift - 2 * slope[at], shift)
        distance = np.vecdot(1 - FIRST_PRECISION * values[at], shift**2)
        distance += extra[at] * np.vecdot(own[at], shift) ** 2
        rate[at], vectors[:, at] = NOISE_RATE + (misfit + trace) / 2, (shift, diagonal, correction)
        new = (np.log(diagonal).sum(axis=1) - np.log(growth) + tau * trace - distance) / 2
        new -= shape[at] * np.log(rate[at])
        is_moving = np.abs(new - free_energy[at]) >= TOLERANCE
        free_energy[at] = new
        rounds[at] += 1
        at = at[is_moving & (rounds[at] < MOST_ROUNDS)]
    return vectors, weight, rate, free_energy, rounds


def noise_constant(shape: Array, rows: Array) -> Array:
    """A freshly updated gamma posterior of the noise adds this, less shape * ln(rate), to F."""
    return gammaln(shape) - gammaln(NOISE_SHAPE) - rows * np.log(2 * np.pi) / 2
