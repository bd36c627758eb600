"""Fisher scoring for the clusters' covariances, where Eq. 16 alone would creep.

Eq. 16 is a step of expectation maximisation. Along an axis on which the data say little, subjects
only echo their cluster, so each step covers a small share of the way. That share is known, and the
step is divided by it. A small cohort has no need of this, since the prior holds its clusters.
"""

from dataclasses import replace

import numpy as np

from hugedcm.core.arrays import Array, weighted_sums
from hugedcm.huge.posterior import Clusters, Mixture

# Both are changes of a covariance, relative to itself.
LARGEST_LINEAR_STEP = 0.1
LARGEST_EXTENSION = 0.3


def extend_step(old: Clusters, new: Mixture, covariances: Array, means_follow: bool) -> Mixture:
    """Continue from `old` through the clusters of `new`, to where further updates would end.

    `covariances` (N, P, P) are the subjects', which follow their cluster's in those updates.
    Their means do so too if `means_follow`. The result is a guess, and may lower F.
    """
    clusters, counts = new.clusters, new.assignments.sum(axis=0)
    size, dof = clusters.mean.shape[1], clusters.dof[:, None, None]
    shares = new.assignments.T / np.maximum(counts, 1)[:, None]
    typical = weighted_sums(shares, covariances[:, :size, :size])
    # On these axes the old covariance is the identity, and a typical subject's is diagonal.
    white = np.linalg.cholesky(old.precision)
    echo, rotation = np.linalg.eigh(white.mT @ typical @ white)
    echo, axes = echo.clip(0, 1)[:, :, None], white @ rotation
    step = axes.mT @ (clusters.scale / dof) @ axes - np.eye(size)
    if np.abs(np.linalg.eigvalsh(step)).max() > LARGEST_LINEAR_STEP:
        return new
    left = 1 - (1 - echo) * (1 - echo.mT) if means_follow else echo * echo.mT
    left *= counts[:, None, None] / dof
    extension = step * left / (1 - left)
    largest = np.abs(np.linalg.eigvalsh(extension)).max(axis=1)[:, None, None]
    extension *= LARGEST_EXTENSION / np.maximum(largest, LARGEST_EXTENSION)
    back = np.linalg.inv(axes)
    scale = clusters.scale + dof * (back.mT @ extension @ back)
    return replace(new, clusters=replace(clusters, scale=scale))
