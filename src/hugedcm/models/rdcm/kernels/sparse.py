"""One region's rounds of the toolbox's sparse fit."""

import math

import numpy as np

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.compilation import inlined, kernel
from hugedcm.core.lanes import load, store

NOISE_SHAPE, NOISE_RATE = 2.0, 1.0  # The gamma prior of a region's noise precision.
MOST_ROUNDS, TOLERANCE = 501, 1e-5
SMALLEST_MEAN = 1e-5  # A smaller one is reported as no connection.
SMALLEST_INCLUSION = 1e-10  # A smaller one is charged nothing in F.
# A column whose inclusion probability is below this moves no other by as much as rounding does.
NEGLIGIBLE = 1e-40


@kernel
def fit_region(
    gram: Array,
    cross: Array,
    squares: float,
    shape: float,
    prior_mean: Array,
    prior_precision: Array,
    chances: Array,
    restarts: int,
    seed: int,
    best: Array,
    scalars: Array,
    vectors: Array,
    matrices: Array,
    in_lanes: Array,
    indices: Indices,
) -> None:
    """Leave the best restart's mean, variance and inclusion in `best`, and its F (less the noise's
    constant), noise rate and rounds in `scalars`. The last four arguments are scratch space, and
    `in_lanes` is `matrices[0]` with its rows cut into vectors.

    Most inclusion probabilities underflow within a few rounds. Those columns keep their prior, so
    only the others are factorised.
    """
    size = len(cross)
    mean, variance, inclusion, logit = vectors[0], vectors[1], vectors[2], vectors[3]
    order, place = indices[0], indices[1]  # A column's place among the active ones, or -1.
    for j in range(size):
        order[j], logit[j] = j, np.log(chances[j]) - np.log1p(-chances[j])
    if seed >= 0:
        np.random.seed(seed)  # noqa: NPY002  Numba's own generator, which is private to the thread.
    scalars[0] = -np.inf
    for restart in range(restarts):
        for j in range(size):
            inclusion[j] = chances[j]
        tau, last = NOISE_SHAPE / NOISE_RATE, -np.inf
        for rounds in range(1, MOST_ROUNDS + 1):  # noqa: B007
            count, free_energy = _update_coefficients(
                gram, cross, tau, prior_mean, prior_precision, vectors, matrices, in_lanes, place
            )
            if seed >= 0:
                for j in range(size - 1, 0, -1):
                    other = int(np.random.random() * (j + 1))  # noqa: NPY002
                    order[j], order[other] = order[other], order[j]
            misfit = squares + _update_inclusion(
                gram, cross, tau, count, vectors, matrices, indices
            )
            rate = NOISE_RATE + misfit / 2
            tau = shape / rate
            free_energy -= shape * math.log(rate)
            for j in range(size):
                is_kept, z = abs(mean[j]) >= SMALLEST_MEAN, inclusion[j]
                free_energy -= prior_precision[j] * (mean[j] * is_kept - prior_mean[j]) ** 2 / 2
                if is_kept and SMALLEST_INCLUSION < z < 1:
                    free_energy -= z * math.log(z / chances[j])
                    free_energy -= (1 - z) * math.log((1 - z) / (1 - chances[j]))
            change, last = abs(free_energy - last), free_energy
            if change < TOLERANCE:
                break
        if restart == 0 or last > scalars[0]:
            scalars[0], scalars[1], scalars[2] = last, rate, rounds
            for j in range(size):
                is_kept = abs(mean[j]) >= SMALLEST_MEAN
                best[0, j], best[2, j] = mean[j] * is_kept, inclusion[j] * is_kept
                best[1, j] = variance[j]


@inlined
def _update_coefficients(
    gram: Array,
    cross: Array,
    tau: float,
    prior_mean: Array,
    prior_precision: Array,
    vectors: Array,
    matrices: Array,
    in_lanes: Array,
    place: Indices,
) -> tuple[int, float]:
    """Update means and variances, and leave W * (mu mu' + Sigma) of the active columns in
    `matrices[1]`. Returns their number, and what Sigma adds to F.
    """
    mean, variance, inclusion = vectors[0], vectors[1], vectors[2]
    pull, solved = vectors[4], vectors[5]
    inverse, moments = matrices[0], matrices[1]
    count = 0
    for j in range(len(cross)):
        mean[j], variance[j] = prior_mean[j], 1 / prior_precision[j]
        place[j] = -1
        if inclusion[j] > NEGLIGIBLE:
            place[j] = count
            for k in range(j + 1):
                if place[k] >= 0:
                    moments[count, place[k]] = gram[j, k]
                    inverse[count, place[k]] = tau * gram[j, k] * inclusion[j] * inclusion[k]
            inverse[count, count] = tau * gram[j, j] * inclusion[j] + prior_precision[j]
            pull[count] = tau * inclusion[j] * cross[j] + prior_precision[j] * prior_mean[j]
            count += 1

    terms = -_invert(count, inverse, in_lanes)

    for j in range(len(cross)):
        a = place[j]
        if a >= 0:
            total = 0.0
            for b in range(count):
                total += inverse[a, b] * pull[b]
            mean[j], variance[j], solved[a] = total, inverse[a, a], total
            terms += math.log(prior_precision[j]) + 1 - prior_precision[j] * variance[j]
            for b in range(a + 1):
                moments[a, b] *= total * solved[b] + inverse[a, b]
                moments[b, a] = moments[a, b]
    return count, terms / 2


@inlined
def _invert(count: int, matrix: Array, in_lanes: Array) -> float:
    """Invert the first `count` rows and columns, given their lower half, and return their log
    determinant. Sweeping out every variable leaves minus the inverse. Row `count` is scratch space.
    """
    column, lanes, log_det = matrix[count], in_lanes.shape[2], 0.0
    for k in range(count):
        for a in range(k):
            column[a] = matrix[k, a]
        for a in range(k, count):
            column[a] = matrix[a, k]
        per_pivot = 1 / column[k]
        log_det += math.log(column[k])
        for part in range(-(-count // lanes)):
            shares = load(in_lanes, (count, part)) * per_pivot
            for a in range(part * lanes, count):
                store(in_lanes, (a, part), load(in_lanes, (a, part)) - shares * column[a])
        for a in range(k):
            matrix[k, a] = column[a] * per_pivot
        for a in range(k, count):
            matrix[a, k] = column[a] * per_pivot
        matrix[k, k] = -per_pivot
    for a in range(count):
        for b in range(a + 1):
            matrix[a, b] = matrix[b, a] = -matrix[a, b]
    return log_det


@inlined
def _update_inclusion(
    gram: Array,
    cross: Array,
    tau: float,
    count: int,
    vectors: Array,
    matrices: Array,
    indices: Indices,
) -> float:
    """Update each inclusion probability in turn. Returns the expected misfit, less Y^H Y."""
    mean, variance, inclusion, logit = vectors[0], vectors[1], vectors[2], vectors[3]
    active, order, place, moments = vectors[4], indices[0], indices[1], matrices[1]
    for j in range(len(cross)):
        if place[j] >= 0:
            active[place[j]] = inclusion[j]
    for j in order:
        a = place[j]
        gain = mean[j] * cross[j] - gram[j, j] * (mean[j] ** 2 + variance[j]) / 2
        if a >= 0:
            active[a] = 0.0
            for b in range(count):
                gain -= active[b] * moments[a, b]
        odds = logit[j] + tau * gain
        inclusion[j] = 0.0 if odds < -700 else 1 / (1 + math.exp(-odds))
        if a >= 0:
            active[a] = inclusion[j]

    misfit = 0.0
    for j in range(len(cross)):
        own = gram[j, j] * (mean[j] ** 2 + variance[j]) - 2 * mean[j] * cross[j]
        a = place[j]
        if a >= 0:
            for b in range(a):
                own += 2 * active[b] * moments[a, b]
        misfit += inclusion[j] * own
    return misfit
