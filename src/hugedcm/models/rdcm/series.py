"""Reading a run's parcellated series, from which regions and scans may be missing."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hugedcm.core import limits
from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError
from hugedcm.io.text.cells import fold_column
from hugedcm.io.text.grid import is_mat_file
from hugedcm.io.text.tables import read_table
from hugedcm.models.fmri.limits import check_length
from hugedcm.models.fmri.reading.series import read_series
from hugedcm.models.fmri.reading.sources import RunSource
from hugedcm.models.fmri.tables.timeseries import read_parcels

logger = logging.getLogger(__name__)

Parcels = dict[str, Array]  # Each region's series, by the name that its file gives it.

# XCP-D names a run's files by its source's entities, and then by these.
_DERIVED = re.compile(r"_(space|seg|atlas|den|res|stat|desc)-.*")


def read_run(
    source: RunSource, wanted: Sequence[str], censor: bool = True
) -> tuple[Parcels, float | None]:
    """Those of the `wanted` regions that the run has, or all; and the TR if its file has one.

    Without `censor`, scans that XCP-D has interpolated stay as they are.
    """
    path, tr = source.signal, None
    if path.name.endswith((".nii", ".nii.gz")):
        from hugedcm.io.images.cifti import read_ptseries

        found, tr = read_ptseries(path)
    elif path.suffix == ".npy":
        found = _read_array(path)
    elif source.vois or is_mat_file(path):
        if not wanted:
            raise InputError(f"{path}: for such files, model.regions must list the regions")
        found = dict(zip(wanted, read_series(source, wanted, {}).T, strict=True))
    else:
        found = read_parcels(path, wanted, source.rows)
    if not found:
        raise InputError(f"{path}: has no columns of regions")
    spelling = {fold_column(name): name for name in wanted}
    found = {
        name if name in wanted else spelling.get(fold_column(name), name): series
        for name, series in found.items()
    }
    return _with_censored_scans(path, found, censor), tr


def _read_array(path: Path) -> Parcels:
    try:
        stored = np.load(path, allow_pickle=False, mmap_mode="r")
    except (OSError, ValueError, EOFError):
        raise InputError(f"{path}: is damaged, or is no NumPy array of numbers") from None
    if stored.ndim != 2 or stored.dtype.kind not in "iuf" or stored.size > limits.MOST_TABLE_CELLS:
        raise InputError(
            f"{path}: must hold real numbers as (scans, regions), not {stored.dtype} {stored.shape}"
        )
    return {f"column_{n}": one for n, one in enumerate(np.array(stored, dtype=float).T, start=1)}


def companion(path: Path, suffix: str) -> Path | None:
    """XCP-D's table of `outliers` or `motion` for the run in this file, if there is one."""
    if not _DERIVED.search(path.name):
        return None
    start = _DERIVED.sub("", path.name)
    names = (f"{start}{middle}_{suffix}.tsv" for middle in ("", "_desc-filtered"))
    return next(filter(Path.is_file, map(path.with_name, names)), None)


def _with_censored_scans(path: Path, found: Parcels, censor: bool) -> Parcels:
    """XCP-D drops or interpolates scans with much motion. Either way they become NaN, so that no
    step is taken across them.
    """
    if (listing := companion(path, "outliers")) is None:
        return found
    table, series = read_table(listing), np.column_stack(list(found.values()))
    censored = table.numbers(table.columns[:1])[:, 0] > 0
    if len(series) not in (len(censored), (~censored).sum()):
        raise InputError(
            f"{path}: has {len(series)} scans, but {listing} lists {len(censored)}, of which "
            f"{censored.sum()} are outliers"
        )
    if len(series) == len(censored) and not censor:
        return found
    whole = np.full((len(censored), len(found)), np.nan)
    whole[~censored] = series[~censored] if len(series) == len(censored) else series
    return dict(zip(found, whole.T, strict=True))


def as_matrix(path: Path, found: Parcels, names: Sequence[str]) -> Array:
    """The named series (scans, regions). One that is absent, empty or constant is all NaN."""
    scans = len(next(iter(found.values())))
    series = np.column_stack([found.get(name, np.full(scans, np.nan)) for name in names])
    check_length(path, scans)
    if (np.abs(series) > 1e12).any():
        raise InputError(f"{path}: holds {np.nanmax(np.abs(series)):.3g}, which is no BOLD signal")
    series[:, np.fmax.reduce(series) == np.fmin.reduce(series)] = np.nan
    unknown = np.isnan(series)
    if unknown.all():
        raise InputError(f"{path}: has none of the regions, or they are all constant")
    if (lone := unknown & ~unknown.all(axis=0) & ~unknown.all(axis=1)[:, None]).any():
        scan, region = np.argwhere(lone)[0]
        raise InputError(
            f"{path}: region '{names[region]}' has no value in scan {scan + 1}, but others do; "
            "a value may be missing only if its whole region or its whole scan is"
        )
    return series
