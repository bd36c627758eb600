"""From the definition of a region to its voxels on a run's grid."""

import functools
import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask
from hugedcm.core.errors import InputError, Problems
from hugedcm.io.images.nifti import ImageFile
from hugedcm.io.images.roi_keys import Roi
from hugedcm.io.images.volumes import (
    ROUNDING,
    Volume,
    box_corners,
    nearest_voxels,
    read_volume,
    to_mm,
    voxels_around,
)

logger = logging.getLogger(__name__)

_LABEL_TOLERANCE = 0.01


@dataclass(frozen=True)
class Placement:
    """A region's voxel indices (n, 3) and, for a sphere, its final centre in mm."""

    voxels: Indices
    center: Array | None
    whole: int  # How many it had before a brain mask or a threshold took any.


class EmptyRegionError(InputError):
    """A region has no usable voxel in a run."""


def place_rois(
    run: ImageFile, rois: Mapping[str, Roi], optional: bool = False
) -> dict[str, Placement]:
    """From the run's header alone. Raises for all bad regions at once.

    `optional` regions are left out where they are empty, as long as some are not.
    """
    placer, problems, placed, empty = _Placer(run), Problems(), {}, []
    for name, roi in rois.items():
        with problems.gather(f"region '{name}'"):
            try:
                placed[name] = placer.place(roi)
            except EmptyRegionError as error:
                if not optional:
                    raise
                empty.append(f"no region has a voxel in the run; region '{name}' {error}")
    problems.found += empty[:1] * (not placed)
    problems.raise_any()
    owners, shared = np.full(run.shape, -1), Counter[tuple[int, int]]()
    for number, placement in enumerate(placed.values()):
        where = tuple(placement.voxels.T)
        shared.update((int(other), number) for other in owners[where][owners[where] >= 0])
        owners[where] = number
    for (first, second), count in sorted(shared.items()):
        names = list(placed)[first], list(placed)[second]
        logger.warning("%s: regions '%s' and '%s' share %d voxels", run.path, *names, count)
    return placed


class _Placer:
    """Places regions on one run's grid."""

    def __init__(self, run: ImageFile) -> None:
        self.run = run
        # Enough for the atlas, brain mask and map that regions share, without keeping every mask.
        self.read = functools.lru_cache(maxsize=3)(lambda path: read_volume(Path(path)))
        self.parcels = functools.lru_cache(maxsize=3)(self._parcels)

    def place(self, roi: Roi) -> Placement:
        center = None
        if roi.center and roi.radius:
            center = np.array(roi.center)
            if roi.peak_within and roi.statistic:
                center = self._peak(center, roi.peak_within, roi.statistic, roi)
            voxels = self._sphere(center, roi.radius)
        elif roi.atlas and roi.label:
            voxels = self._labelled(roi.atlas, roi.label)
        else:
            assert roi.mask
            mask = self.read(roi.mask)
            voxels = self._resample(mask, _masked(mask, roi.mask), roi.mask)
        return Placement(self._restrict(voxels, roi), center, len(voxels))

    def _parcels(self, path: str) -> tuple[Indices, Indices, Indices]:
        """The atlas's labels, and the run's voxels (n, 3) that have one, each with its label."""
        atlas = self.read(path)
        labels, voxels = labels_of(atlas, path), np.indices(self.run.shape).reshape(3, -1).T
        found = np.nan_to_num(atlas.at(self._mm(voxels), labels)).astype(np.int64)
        return np.unique(labels[labels != 0]), voxels[found != 0], found[found != 0]

    def _labelled(self, path: str, labels: list[int]) -> Indices:
        """The atlas is brought to the run's grid once, however many regions it gives."""
        known, voxels, found = self.parcels(path)
        if missing := [str(label) for label in labels if label not in known]:
            has = f"{len(known)} labels, from {known[0]} to {known[-1]}" if known.size else "none"
            raise EmptyRegionError(f"{path} has no label {', '.join(missing)} (it has {has})")
        if (inside := np.isin(found, labels)).any():
            return voxels[inside]
        atlas = self.read(path)
        return self._resample(atlas, np.isin(np.rint(atlas.values), labels), path)

    def _mm(self, voxels: Indices) -> Array:
        return to_mm(self.run.affine, voxels)

    def _sphere(self, center: Array, radius: float) -> Indices:
        corners = box_corners(center - radius, center + radius)
        voxels = voxels_around(corners, self.run.shape, self.run.affine)
        inside = np.linalg.norm(self._mm(voxels) - center, axis=1) <= radius + ROUNDING
        # A sphere smaller than a voxel still has the voxel that it lies in.
        inside |= (voxels == nearest_voxels(center, self.run.affine)).all(axis=1)
        if not inside.any():
            raise InputError(
                f"is empty: the sphere at {_point(center)} mm lies outside {self._field_of_view()}"
            )
        return voxels[inside]

    def _resample(self, source: Volume, chosen: Mask, path: str) -> Indices:
        corners = source.bounds(chosen)
        voxels = voxels_around(corners, self.run.shape, self.run.affine)
        inside = source.at(self._mm(voxels), chosen) == 1
        if not inside.any():
            raise EmptyRegionError(
                f"is empty: its voxels in {path} ({_span(corners)}) cover no voxel centre of "
                f"{self._field_of_view()}; are both in the same space?"
            )
        return voxels[inside]

    def _restrict(self, voxels: Indices, roi: Roi, where: str = "of the region") -> Indices:
        if roi.brain_mask:
            inside = _nonzero(self.read(roi.brain_mask).at(self._mm(voxels)))
            if not inside.any():
                raise EmptyRegionError(
                    f"is empty: none of the {len(voxels)} voxels {where} is in the "
                    f"brain mask {roi.brain_mask}"
                )
            voxels = voxels[inside]
        if roi.statistic and roi.threshold is not None:
            values = self.read(roi.statistic).at(self._mm(voxels))
            if not (values > roi.threshold).any():
                known = values[~np.isnan(values)]
                best = (
                    f"the highest is {known.max():.4g}" if known.size else "it has no value there"
                )
                raise InputError(
                    f"is empty: none of the {len(voxels)} voxels {where} is above "
                    f"{roi.threshold:g} in {roi.statistic} ({best})"
                )
            voxels = voxels[values > roi.threshold]
        return voxels

    def _peak(self, start: Array, distance: float, path: str, roi: Roi) -> Array:
        where = f"within {distance:g} mm of {_point(start)}"
        voxels = self._restrict(self._sphere(start, distance), roi, where)
        points = self._mm(voxels)
        values = self.read(path).at(points)
        # Packages write zero or NaN where they estimated nothing.
        known = _nonzero(values)
        if not known.any():
            raise InputError(f"has no peak: {path} is zero or missing everywhere {where}")
        peaks = points[values == values[known].max()]
        return peaks[np.linalg.norm(peaks - start, axis=1).argmin()]

    def _field_of_view(self) -> str:
        corners = box_corners(np.full(3, -0.5), np.array(self.run.shape) - 0.5)
        return f"{self.run.path} ({_span(to_mm(self.run.affine, corners))})"


def _nonzero(values: Array) -> Mask:
    return (values != 0) & ~np.isnan(values)


def _masked(mask: Volume, path: str) -> Mask:
    chosen = _nonzero(mask.values)
    if not chosen.any():
        raise InputError(f"is empty: {path} has no non-zero voxel")
    low, high = mask.values[chosen].min(), mask.values[chosen].max()
    if not np.isclose(low, high):
        logger.warning(
            "%s: holds values from %.4g to %.4g, and every non-zero voxel counts; to choose among "
            "them, use `atlas` with `label`, or `statistic` with `threshold`",
            *(path, low, high),
        )
    return chosen


def labels_of(atlas: Volume, path: str | Path) -> Indices:
    """Each voxel's label, or zero."""
    present = _nonzero(atlas.values) & np.isfinite(atlas.values)
    values = atlas.values[present]
    nearest = np.rint(values)
    whole = np.abs(values - nearest) <= _LABEL_TOLERANCE + atlas.resolution / 2
    if not whole.all():
        logger.warning(
            "%s: %d voxels are not whole numbers and belong to no label; was it interpolated?",
            *(path, (~whole).sum()),
        )
    labels = np.zeros(present.shape, dtype=np.int64)
    labels[present] = (nearest * whole).clip(-(2**53), 2**53)
    return labels


def _point(point: Array) -> str:
    return f"[{', '.join(f'{value:g}' for value in point)}]"


def _span(corners: Array) -> str:
    limits = zip("xyz", corners.min(axis=0), corners.max(axis=0), strict=True)
    return ", ".join(f"{axis} {low:.4g} to {high:.4g}" for axis, low, high in limits) + " mm"
