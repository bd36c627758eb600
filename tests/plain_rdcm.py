"""The rDCM toolbox's rounds as plain NumPy loops, one region and one dense inverse at a time."""

import numpy as np
from scipy.special import digamma, expit, gammaln, logit


def _free_energy(rows, misfit, shape, rate, shift, covariance, precision):
    tau, log_tau = shape / rate, digamma(shape) - np.log(rate)
    accuracy = rows * (log_tau - np.log(2 * np.pi)) / 2 - tau * misfit + log_tau - tau
    volume = np.log(precision).sum() + np.linalg.slogdet(covariance)[1] + len(shift)
    distance = precision @ (shift**2 + covariance.diagonal())
    entropy = shape - np.log(rate) + gammaln(shape) + (1 - shape) * digamma(shape)
    return accuracy + (volume - distance) / 2 + entropy


def ridge(data, present, prior_mean, prior_variance):
    """The means (regions, columns) and each region's F."""
    means, energies = np.zeros(present.shape), []
    for region, own in enumerate(present):
        gram, cross = data.grams[data.gram_of[region]][np.ix_(own, own)], data.cross[region, own]
        centre, precision = prior_mean[region, own], 1 / prior_variance[region, own]
        rows, tau, last = data.rows[region], 2.0, -np.inf
        for _ in range(501):
            covariance = np.linalg.inv(tau * gram + np.diag(precision))
            mean = covariance @ (tau * cross + precision * centre)
            misfit = data.squares[region] - 2 * mean @ cross + mean @ gram @ mean
            misfit = (misfit + np.sum(gram * covariance)) / 2
            shape, rate = 2 + rows / 2, 1 + misfit
            tau = shape / rate
            energy = _free_energy(rows, misfit, shape, rate, mean - centre, covariance, precision)
            change, last = abs(energy - last), energy
            if change < 1e-5:
                break
        means[region, own] = mean
        energies.append(last)
    return means, np.array(energies)


def sparse(data, chances, prior_mean, prior_variance, restarts=1, random=None):
    """As `ridge`, for prior inclusion `chances`. Without `random`, updates go in column order."""
    found = []
    for region, prior in enumerate(chances):
        own = data.grams[data.gram_of[region]], data.cross[region], data.squares[region]
        priors = prior, prior_mean[region], 1 / prior_variance[region]
        fits = [_sparse_region(*own, data.rows[region], *priors, random) for _ in range(restarts)]
        found.append(max(fits, key=lambda fit: fit[1]))
    return tuple(map(np.array, zip(*found, strict=True)))


def _sparse_region(gram, cross, squares, rows, prior, centre, precision, random):
    def gated(z):
        matrix = gram * np.outer(z, z)
        np.fill_diagonal(matrix, z * gram.diagonal())
        return matrix

    z, odds, tau, last = prior.copy(), logit(prior), 2.0, -np.inf
    matrix = gated(z)
    for _ in range(501):
        covariance = np.linalg.inv(tau * matrix + np.diag(precision))
        mean = covariance @ (tau * z * cross + precision * centre)
        moments = gram * (np.outer(mean, mean) + covariance)
        for j in range(len(z)) if random is None else random.permutation(len(z)):
            z[j] = 0
            z[j] = expit(odds[j] + tau * (mean[j] * cross[j] - moments[j, j] / 2 - z @ moments[j]))
        matrix = gated(z)
        misfit = squares - 2 * mean @ (z * cross) + mean @ matrix @ mean
        misfit = (misfit + np.sum(matrix * covariance)) / 2
        shape, rate = 2 + rows / 2, 1 + misfit
        tau, kept = shape / rate, np.abs(mean) >= 1e-5
        mean = mean * kept
        energy = _free_energy(rows, misfit, shape, rate, mean - centre, covariance, precision)
        open_ = kept & (z > 1e-10) & (z < 1)
        q, p = z[open_], prior[open_]
        energy -= np.sum(q * np.log(q / p) + (1 - q) * np.log((1 - q) / (1 - p)))
        change, last = abs(energy - last), energy
        if change < 1e-5:
            break
    return mean, last
