"""The regression of connectivity on covariates: theta_n ~ N(mu_k + B' z_n, Sigma_k).

B (M, C) is shared by all clusters, or each has its own. docs/method.md has the derivation.
"""

import numpy as np

from hugedcm.dcm.arrays import Array
from hugedcm.huge.posterior import Effects, Prior


def update_effects(prior: Prior, assignments: Array, means: Array, precision: Array) -> Effects:
    """For cluster precisions (K, C, C). The cluster means are maximised out, as they move next."""
    z, size = prior.covariates, prior.clustered
    assert z is not None
    weighted = assignments.T[:, :, None] * z
    totals, squares = weighted.sum(axis=1), weighted.mT @ z
    strength = assignments.sum(axis=0) + prior.cluster_strength
    shifted = means[:, :size] - prior.cluster_mean
    centred = squares - totals[:, :, None] * totals[:, None, :] / strength[:, None, None]
    centres = assignments.T @ shifted / strength[:, None]
    pull = (weighted.mT @ shifted - totals[:, :, None] * centres[:, None, :]) @ precision

    def pooled(of_clusters: Array) -> Array:
        return of_clusters.sum(axis=0, keepdims=True) if prior.shared_effects else of_clusters

    def curvature(moments: Array) -> Array:
        count = z.shape[1] * size
        each = np.einsum("kmn,kij->kminj", moments, precision).reshape(-1, count, count)
        return pooled(each) + np.diag(1 / prior.effect_variances.ravel())

    pull = pooled(pull)
    mean = np.linalg.solve(curvature(centred), pull.reshape(len(pull), -1, 1)).reshape(pull.shape)
    covariance = np.linalg.inv(curvature(squares)).reshape(pull.shape + pull.shape[1:])
    return Effects(z, mean, covariance)


def effect_scatter(effects: Effects, assignments: Array) -> Array:
    """What the uncertainty of B adds to each cluster's scale matrix, (K, C, C)."""
    squares = (assignments.T[:, :, None] * effects.covariates).mT @ effects.covariates
    return np.einsum("...mn,...minj->...ij", squares, effects.covariance)


def effect_blur(effects: Effects, precision: Array) -> Array:
    """What it adds to each subject's expected squared distance from each cluster, (N, K)."""
    traces = np.einsum("...ij,...minj->...mn", precision, effects.covariance)
    return ((effects.covariates @ traces) * effects.covariates).sum(axis=2).T


def effect_divergence(prior: Prior, effects: Effects) -> float:
    """The Kullback-Leibler divergence of B's posterior from its prior, which F loses."""
    mean = effects.mean.reshape(len(effects.mean), -1)
    covariance = effects.covariance.reshape(mean.shape + mean.shape[1:])
    variance = prior.effect_variances.ravel()
    squares = (np.diagonal(covariance, axis1=1, axis2=2) + mean**2) / variance
    log_det = np.linalg.slogdet(covariance).logabsdet.sum()
    return float((squares - 1 + np.log(variance)).sum() - log_det) / 2
