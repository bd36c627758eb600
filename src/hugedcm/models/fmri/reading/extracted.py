"""The extraction of one run, and the files in `timeseries/` that it leaves."""

import logging
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Trait
from hugedcm.io.images.extraction import Extraction, extract
from hugedcm.io.images.nifti import open_run
from hugedcm.io.images.roi_keys import Summary
from hugedcm.io.results import write_result
from hugedcm.io.text.tables import read_table
from hugedcm.models.fmri.keys.data import FmriData
from hugedcm.models.fmri.nuisance import cosines, polynomials
from hugedcm.models.fmri.reading.recordings import confounds_of
from hugedcm.models.fmri.reading.sources import RunSource
from hugedcm.models.fmri.reading.timing import repetition_time
from hugedcm.models.fmri.tables.timeseries import read_timeseries

logger = logging.getLogger(__name__)


def extract_run(
    data: FmriData, source: RunSource, tr: float | None, optional: bool = False
) -> Extraction:
    """The run's confounds keep drift and motion from deciding an eigenvariate's weights.

    `optional` regions are left out where the run does not cover them.
    """
    image = open_run(source.signal)
    confounds = confounds_of(data, source, image.volumes).values
    if data.high_pass:
        tr = repetition_time(tr, source, image.tr)
        confounds = np.hstack([confounds, cosines(image.volumes, tr, data.high_pass)])
    given = confounds if confounds.size else None
    return extract(
        source.signal, source.rois, data.summary, given, polynomials(image.volumes, 2), optional
    )


def series_file(folder: Path, stem: str) -> Path:
    return folder / f"{stem}.tsv"


def voxels_file(folder: Path, stem: str) -> Path:
    return folder / "rois" / f"{stem}.tsv"


def write_extracted(
    folder: Path, source: RunSource, extraction: Extraction, note: str | None
) -> None:
    regions = list(extraction.regions.values())
    write_result(
        series_file(folder, source.stem),
        {name: region.series for name, region in extraction.regions.items()},
        None if "note" in extraction.regions else note,
    )
    write_result(
        voxels_file(folder, source.stem),
        {
            "participant_id": [source.participant_id] * len(regions),
            "run": [source.name or None] * len(regions),
            "region": extraction.regions,
            "voxels": [len(region.voxels) for region in regions],
            "dropped_non_finite": [region.non_finite for region in regions],
            "dropped_constant": [region.constant for region in regions],
            **{axis: [one.center[i] for one in regions] for i, axis in enumerate("xyz")},
            "summary": [region.summary for region in regions],
            "baseline": [region.level for region in regions],
            "variance_captured": [region.explained_variance for region in regions],
        },
        note,
    )


def read_extracted(
    folder: Path, source: RunSource, summary: Summary
) -> tuple[Array, Array, dict[str, Trait]]:
    """The series (scans, regions), each region's baseline, and how the regions were summarised."""
    series = read_timeseries(series_file(folder, source.stem), list(source.rois))
    table = read_table(voxels_file(folder, source.stem), ["region", "summary", "baseline"])
    used = zip(source.rois, table.text("summary"), strict=True)
    means = [region for region, own in used if own == "mean"]
    for region in means if summary == "auto" else ():
        logger.warning(
            "%s: region '%s' is summarised by its mean, as its eigenvariate follows something "
            "else, such as a vessel or motion (data.summary)",
            *(source.title, region),
        )
    circumstances: dict[str, Trait] = {
        "regions that are summarised by their mean": ", ".join(means) or "none",
        "number of voxels in the regions": float(table.numbers(["voxels"]).sum()),
    }
    return series, table.numbers(["baseline"])[:, 0], circumstances
