"""Moving cluster means and covariate effects together with the subjects who follow them."""

from functools import cache
from itertools import cycle

import numpy as np

from hugedcm.core.arrays import Array, Indices, weighted_sums
from hugedcm.huge.posterior import Prior


@cache
def _unknowns(clusters: int, regressors: int, shared: bool) -> tuple[Indices, Array, Indices]:
    """Each row's unknown, the matrix that sums rows by their unknowns, and which are effects.

    Shared effects are one unknown that stands in every cluster's coefficients.
    """
    rows = np.arange(clusters * regressors).reshape(clusters, regressors)
    if shared:
        rows[:, 1:] = rows[0, 1:]
    distinct, unknown = np.unique(rows.ravel(), return_inverse=True)
    return unknown, np.eye(len(distinct))[unknown].T, np.flatnonzero(distinct % regressors)


class LinearResponse:
    """The curvature of F in the clusters' coefficients, once the subjects' means are eliminated.

    Those are each cluster's mean and its M effects, (K, 1 + M, C). `covariances` (N, C, C) is
    how far a subject's mean follows its prior. `damping` stiffens the coefficients.
    """

    def __init__(
        self,
        prior: Prior,
        assignments: Array,
        precision: Array,
        covariances: Array,
        damping: float = 0.0,
    ) -> None:
        (subjects, count), size = assignments.shape, prior.clustered
        regressors = np.hstack([np.ones((subjects, 1)), prior.design])
        self._prior, self._precision = prior, precision
        self._shape = count, regressors.shape[1], size
        self._shares = (assignments[:, :, None] * regressors[:, None, :]).reshape(subjects, -1)
        row_precision = np.repeat(precision, regressors.shape[1], axis=0)

        pairs = self._shares.T[:, None] * self._shares.T
        system = -(row_precision[:, None] @ weighted_sums(pairs, covariances) @ row_precision)
        moments = (self._shares.T @ regressors).reshape(count, -1, regressors.shape[1])
        moments[:, 0, 0] += prior.cluster_strength
        by_cluster = system.reshape(count, -1, count, regressors.shape[1], size, size)
        for k in range(count):
            by_cluster[k, :, k] += (1 + damping) * moments[k][:, :, None, None] * precision[k]

        self._unknown, self._gather, effects = _unknowns(*self._shape[:2], prior.shared_effects)
        if len(self._gather) < len(row_precision):
            system = np.einsum(
                "ar,bs,rsij->abij", self._gather, self._gather, system, optimize=True
            )
        for effect, variance in zip(effects, cycle(prior.effect_variances)):
            system[effect, effect] += np.diag(1 / variance)
        self._system = system.transpose(0, 2, 1, 3).reshape(len(self._gather) * size, -1)

    def information(self, means: Array, with_prior_mean: bool = False) -> Array:
        """Prior precision times prior mean (N, C), if the subjects alone would have `means`."""
        totals = (self._shares.T @ means).reshape(self._shape)
        if with_prior_mean:
            totals[:, 0] += self._prior.cluster_strength * self._prior.cluster_mean
        size = self._prior.clustered
        gathered = self._gather @ (totals @ self._precision).reshape(-1, size)
        solved = np.linalg.solve(self._system, gathered.ravel()).reshape(-1, size)
        coefficients = solved[self._unknown].reshape(self._shape)
        return self._shares @ (coefficients @ self._precision).reshape(-1, size)

    def variances(self) -> Array:
        """Of the coefficients, (K, 1 + M, C)."""
        each = np.diag(np.linalg.inv(self._system)).reshape(-1, self._prior.clustered)
        return each[self._unknown].reshape(self._shape)
