"""The extraction of one run, and the files in `timeseries/` that it leaves."""

from pathlib import Path

import numpy as np

from hugedcm.dcm.arrays import Array
from hugedcm.dcm.nuisance import cosines
from hugedcm.io.extraction import Extraction, extract
from hugedcm.io.nifti import read_header
from hugedcm.io.recordings import confounds_of, repetition_time
from hugedcm.io.results import write_result
from hugedcm.io.rois import check_rois
from hugedcm.io.sources import RunSource
from hugedcm.io.tables import read_table
from hugedcm.io.timeseries import read_timeseries
from hugedcm.study.data import Data


def describe(source: RunSource, check: bool) -> tuple[int, float | None]:
    """The run's scans and its header's TR. `check` also places the regions."""
    header = read_header(source.signal)
    if check:
        check_rois(source.signal, source.rois)
    return header.scans, header.tr


def extract_run(data: Data, source: RunSource, tr: float | None) -> Extraction:
    """The run's confounds keep drift and motion from deciding an eigenvariate's weights."""
    header = read_header(source.signal)
    confounds = confounds_of(data, source, header.scans)
    if data.high_pass:
        tr = repetition_time(tr, source, header.tr)
        confounds = np.hstack([confounds, cosines(header.scans, tr, data.high_pass)])
    return extract(source.signal, source.rois, data.summary, confounds if confounds.size else None)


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
        note,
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
            "baseline": [region.level for region in regions],
            "variance_captured": [region.explained_variance for region in regions],
        },
        note,
    )


def read_extracted(folder: Path, source: RunSource) -> tuple[Array, Array]:
    """The series (scans, regions), and each region's baseline."""
    series = read_timeseries(series_file(folder, source.stem), list(source.rois))
    return series, read_table(voxels_file(folder, source.stem)).numbers(["baseline"])[:, 0]
