"""Small NIfTI files for tests."""

import nibabel as nib
import numpy as np

from hugedcm.io.images.roi_keys import Roi

SHAPE = (9, 10, 8)
AFFINE = nib.affines.from_matvec(np.diag([3.0, 3.0, 3.0]), [-12, -15, -9])
SPHERE = Roi(center=[3, 0, 3], radius=4)


def save(path, data, affine=AFFINE, kind=nib.Nifti1Image, dtype=None, axes=None):
    """Write an image; `axes`, such as "LPS", stores the same picture in another order."""
    image = kind(data, affine, dtype=dtype or data.dtype)
    if axes:
        orientations = nib.orientations
        change = orientations.ornt_transform(
            orientations.io_orientation(affine), orientations.axcodes2ornt(axes)
        )
        image = image.as_reoriented(change)
    nib.save(image, path)
    return path


def noisy_run(scans=12, shape=SHAPE):
    """Raw-looking data: an uneven baseline, a signal that all voxels share, and noise."""
    rng = np.random.default_rng(0)
    baseline = rng.uniform(800, 1200, (*shape, 1))
    return baseline + 5 * rng.normal(size=scans) + rng.normal(size=(*shape, scans))


def block(value=1, dtype=np.uint8):
    """Twelve voxels, off centre on every axis."""
    data = np.zeros(SHAPE, dtype)
    data[1:3, 2:5, 5:7] = value
    return data
