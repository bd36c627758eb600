"""Masks, atlases and statistic maps as functions of position in millimetres."""

import itertools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from nibabel.orientations import apply_orientation, inv_ornt_aff, io_orientation

from hugedcm.core.arrays import Array, Indices, Mask
from hugedcm.core.errors import InputError
from hugedcm.io.images.nifti import ImageFile, Shape

# Headers hold single precision, so exact ties arrive with this much error, in voxels or mm.
ROUNDING = 1e-4


@dataclass(frozen=True)
class Volume:
    """A 3-D image whose axes run to the right, front and top, however its file stores them."""

    values: Array
    affine: Array
    resolution: float

    def at(self, points: Array, field: Mask | Indices | None = None) -> Array:
        """The nearest voxel's value, or its entry of `field`, at points (n, 3); NaN outside."""
        voxels = nearest_voxels(points, self.affine)
        inside = ((voxels >= 0) & (voxels < self.values.shape)).all(axis=1)
        found = np.full(len(points), np.nan)
        found[inside] = (self.values if field is None else field)[tuple(voxels[inside].T)]
        return found

    def bounds(self, chosen: Mask) -> Array:
        """The corners (8, 3), in mm, of a box around the chosen voxels."""
        spans = [np.flatnonzero(chosen.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1))]
        low, high = np.array([(span[0] - 0.5, span[-1] + 0.5) for span in spans]).T
        return to_mm(self.affine, box_corners(low, high))


def read_volume(path: Path) -> Volume:
    image = ImageFile(path)
    if image.volumes > 1:
        raise InputError(f"{path}: has {image.volumes} volumes, where one is expected")
    (stored,) = image.stream()
    values = image.scaled(stored).reshape(image.shape, order="F")
    # Scaled integers with an intercept cannot express zero exactly.
    values[np.abs(values) < image.resolution / 2] = 0
    # Ties between neighbours then fall the same way for every order of storage.
    orientation = io_orientation(image.affine)  # type: ignore[no-untyped-call]
    affine = image.affine @ inv_ornt_aff(orientation, image.shape)  # type: ignore[no-untyped-call]
    values = apply_orientation(values, orientation)  # type: ignore[no-untyped-call]
    return Volume(values, affine, image.resolution)


def to_mm(affine: Array, voxels: Array | Indices) -> Array:
    return voxels @ affine[:3, :3].T + affine[:3, 3]


def to_voxels(affine: Array, points: Array) -> Array:
    return (points - affine[:3, 3]) @ np.linalg.inv(affine[:3, :3]).T


def nearest_voxels(points: Array, affine: Array) -> Indices:
    """Indices (n, 3), possibly outside the image, of the voxels that hold points in mm."""
    return np.floor(to_voxels(affine, points) + 0.5 + ROUNDING).astype(np.int64)


def box_corners(low: Array, high: Array) -> Array:
    return np.array(list(itertools.product(*zip(low, high, strict=True))))


def voxels_around(corners: Array, shape: Shape, affine: Array) -> Indices:
    """Indices (n, 3) of a block of the grid that covers the box with these corners in mm."""
    reached = to_voxels(affine, corners)
    start = np.clip(np.floor(reached.min(axis=0)), 0, shape).astype(np.int64)
    stop = np.clip(np.ceil(reached.max(axis=0)) + 1, 0, shape).astype(np.int64)
    return np.indices(stop - start).reshape(3, -1).T + start
