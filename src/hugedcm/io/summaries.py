"""One time series for a region, from those of its voxels."""

import numpy as np

from hugedcm.dcm.arrays import Array
from hugedcm.study.rois import Summary

# Voxel means whose RMS is below this fraction of the voxels' SD are not a baseline. SPM's adjusted
# data keep up to 0.7%, and removing that moves its eigenvariate by up to 2e-5.
NEGLIGIBLE_MEANS = 0.02


def eigenvariate(voxels: Array) -> Array:
    """SPM's first eigenvariate of (scans, voxels), which are not centred here.

    That is Y v / sqrt(voxels), where v is the first right singular vector, with a positive sum.
    """
    scans, count = voxels.shape
    # The smaller Gram matrix has the same leading pair, without an SVD's copies of the data.
    if count <= scans:
        weights = np.linalg.eigh(voxels.T @ voxels).eigenvectors[:, -1]
    else:
        weights = np.linalg.eigh(voxels @ voxels.T).eigenvectors[:, -1] @ voxels
        weights /= np.linalg.norm(weights)
    return voxels @ weights * np.copysign(count**-0.5, weights.sum())


def summarise(voxels: Array, summary: Summary) -> tuple[Array, float]:
    """The series for (scans, voxels), and the share of the voxels' variance that it explains.

    A mean keeps the signal's level; an eigenvariate has mean zero.
    """
    means = voxels.mean(axis=0)
    centred = voxels - means
    total = np.einsum("ij,ij->", centred, centred)
    if summary == "mean":
        series = voxels.mean(axis=1)
    else:
        # With a baseline left in, the first component would be the mean image.
        has_baseline = len(voxels) * (means @ means) > NEGLIGIBLE_MEANS**2 * total
        series = eigenvariate(centred if has_baseline else voxels)
        series -= series.mean()
    change = series - series.mean()
    if not change.any():
        return series, 0.0
    return series, float(np.square(change @ centred).sum() / (change @ change) / total)
