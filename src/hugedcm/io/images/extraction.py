"""Regional time series from a run, in one pass over its file."""

import logging
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.errors import InputError, Problems
from hugedcm.io.images.nifti import ImageFile, open_run
from hugedcm.io.images.roi_keys import Roi, Summary
from hugedcm.io.images.rois import EmptyRegionError, Placement, place_rois
from hugedcm.io.images.summaries import LOW_CORRELATION, summarise
from hugedcm.io.images.volumes import to_mm

logger = logging.getLogger(__name__)

LEAST_COVERAGE = 0.5  # An optional region with a smaller share of usable voxels is left out.


@dataclass(frozen=True)
class Region:
    """One region in one run."""

    series: Array
    """(scans,), in the image's units. A mean keeps its level; an eigenvariate has mean zero."""
    level: float
    """The mean over the scans and the voxels used."""
    voxels: Indices
    """Indices (n, 3) of the voxels used."""
    non_finite: int
    """Voxels dropped for a NaN or an infinity in any scan."""
    constant: int
    """Voxels dropped for never changing."""
    center: Array
    """In mm: a sphere's final centre, or else the centroid of the voxels used."""
    explained_variance: float
    """The share of the voxels' variance that a regression on `series` explains, after confounds."""
    correlation_with_mean: float
    """Of `series` with the voxels' mean, after confounds."""
    summary: Summary
    """The one used: never `auto`."""


@dataclass(frozen=True)
class Extraction:
    regions: dict[str, Region]
    mean_image: Array
    affine: Array


def extract(
    bold_path: Path,
    rois: Mapping[str, Roi],
    summary: Summary = "eigenvariate",
    confounds: Array | None = None,
    drift: Array | None = None,
    optional: bool = False,
) -> Extraction:
    """Summarise each region of a run. The regions' paths must be resolved already.

    `confounds` (scans, columns) keep drift and motion from deciding an eigenvariate's weights.
    They are not removed from the series. `drift` does the same for voxels with a baseline only.
    `optional` regions are left out where the run covers less than half of them.
    """
    run = open_run(bold_path)
    if confounds is not None and len(confounds) != run.volumes:
        raise InputError(
            f"{bold_path}: has {run.volumes} scans, but its confounds have {len(confounds)} rows"
        )
    placed = place_rois(run, rois, optional)
    stored, mean_image = _gather(run, [placement.voxels for placement in placed.values()])
    problems, regions = Problems(), {}
    for (name, placement), samples in zip(placed.items(), stored, strict=True):
        with problems.gather(f"region '{name}'"), suppress(*[EmptyRegionError] * optional):
            region = _summarise_region(run, placement, samples, summary, confounds, drift)
            if not optional or len(region.voxels) >= LEAST_COVERAGE * placement.whole:
                regions[name] = region
    if not (regions or problems.found):
        raise InputError(f"{bold_path}: covers less than half of every region; same space?")
    problems.raise_any()
    for name, region in regions.items():
        _warn_if_doubtful(region, f"{bold_path}: region '{name}'")
    return Extraction(regions, mean_image, run.affine)


def _warn_if_doubtful(region: Region, about: str) -> None:
    kept, dropped = len(region.voxels), region.non_finite + region.constant
    if dropped > kept:
        logger.warning(
            "%s: %d of %d voxels are constant or not finite", about, dropped, kept + dropped
        )
    if region.correlation_with_mean < LOW_CORRELATION and region.explained_variance > 0:
        logger.warning(
            "%s: the eigenvariate correlates only %.2f with the mean, so it may follow drift or "
            "motion; consider a smaller region, or `summary: mean`",
            *(about, region.correlation_with_mean),
        )


def _gather(run: ImageFile, regions: list[Indices]) -> tuple[list[NDArray[Any]], Array]:
    """Each region's stored numbers (scans, voxels), and the mean image."""
    positions = [np.ravel_multi_index(tuple(voxels.T), run.shape, order="F") for voxels in regions]
    wanted = np.concatenate(positions)
    samples = np.empty((run.volumes, len(wanted)), run.dtype)
    total = np.zeros(math.prod(run.shape))
    with np.errstate(invalid="ignore", over="ignore"):
        for scan, volume in enumerate(run.stream()):
            total += volume
            samples[scan] = volume[wanted]
    each = np.split(samples, np.cumsum([len(own) for own in positions])[:-1], axis=1)
    return each, run.scaled(total / run.volumes).reshape(run.shape, order="F")


def _summarise_region(
    run: ImageFile,
    placement: Placement,
    stored: NDArray[Any],
    summary: Summary,
    confounds: Array | None,
    drift: Array | None,
) -> Region:
    finite = np.isfinite(stored).all(axis=0)
    usable = finite & (stored != stored[0]).any(axis=0)
    non_finite, constant = int((~finite).sum()), int((finite & ~usable).sum())
    if not usable.any():
        raise EmptyRegionError(
            f"is empty: of its {usable.size} voxels in {run.path}, {constant} are constant and "
            f"{non_finite} are not finite; does it lie outside the brain?"
        )
    values, voxels = run.scaled(stored[:, usable]), placement.voxels[usable]
    summarised = summarise(values, summary, confounds, drift)
    centroid = to_mm(run.affine, voxels.mean(axis=0))
    return Region(
        series=summarised.series,
        level=float(values.mean()),
        voxels=voxels,
        non_finite=non_finite,
        constant=constant,
        center=centroid if placement.center is None else placement.center,
        explained_variance=summarised.explained_variance,
        correlation_with_mean=summarised.correlation_with_mean,
        summary=summarised.summary,
    )
