"""One time series for a region, from those of its voxels."""

from typing import NamedTuple

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.io.images.roi_keys import Summary

# Voxel means whose RMS is below this fraction of the voxels' SD are not a baseline. SPM's adjusted
# data keep up to 0.7%, and removing that moves its eigenvariate by up to 2e-5.
NEGLIGIBLE_MEANS = 0.02
# Below this correlation with the voxels' mean, an eigenvariate does not stand for its region.
LOW_CORRELATION = 0.5


class Summarised(NamedTuple):
    series: Array
    explained_variance: float
    correlation_with_mean: float
    summary: Summary
    """The one used: never `auto`."""


def summarise(
    voxels: Array, summary: Summary, confounds: Array | None = None, drift: Array | None = None
) -> Summarised:
    """A weighted sum of (scans, voxels). A mean keeps its level; an eigenvariate has mean zero.

    `confounds` (scans, columns) are removed to choose and judge the weights, but stay in the
    series. Removing them from it gives the eigenvariate of the adjusted voxels. `drift` joins
    them if the voxels have a baseline; without one they have been filtered already.
    """
    if summary == "auto":
        first = summarise(voxels, "eigenvariate", confounds, drift)
        is_typical = first.correlation_with_mean >= LOW_CORRELATION
        return first if is_typical else summarise(voxels, "mean", confounds, drift)
    scans, count = voxels.shape
    means = voxels.mean(axis=0)
    adjusted = voxels - means
    has_baseline = scans * (means @ means) > NEGLIGIBLE_MEANS**2 * np.vdot(adjusted, adjusted)
    if has_baseline and drift is not None:
        confounds = drift if confounds is None else np.hstack([confounds, drift])
    if confounds is not None:
        design = confounds - confounds.mean(axis=0)
        adjusted -= design @ (np.linalg.pinv(design) @ adjusted)
    total = np.einsum("ij,ij->", adjusted, adjusted)
    if summary == "mean":
        weights = np.full(count, 1 / count)
        series = voxels.mean(axis=1)
    else:
        # With a baseline left in, the first component would be the mean image.
        weights = _leading_weights(adjusted if has_baseline or confounds is not None else voxels)
        series = voxels @ weights - means @ weights
    direction = _unit(adjusted @ weights)
    return Summarised(
        series,
        explained_variance=float(np.square(direction @ adjusted).sum() / (total or 1)),
        correlation_with_mean=float(direction @ _unit(adjusted.mean(axis=1))),
        summary=summary,
    )


def _leading_weights(voxels: Array) -> Array:
    """The first right singular vector, with a positive sum, divided by sqrt(voxels)."""
    scans, count = voxels.shape
    # The smaller Gram matrix has the same leading pair, without an SVD's copies of the data.
    if count <= scans:
        weights = np.linalg.eigh(voxels.T @ voxels).eigenvectors[:, -1]
    else:
        weights = _unit(np.linalg.eigh(voxels @ voxels.T).eigenvectors[:, -1] @ voxels)
    return weights * np.copysign(count**-0.5, weights.sum())


def _unit(vector: Array) -> Array:
    return vector / (np.linalg.norm(vector) or 1)
