"""Reading a run's series from one table, a table for each region, CIFTI, or CONN's MAT file."""

import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError, Problems
from hugedcm.io.text.cells import place_of
from hugedcm.io.text.grid import is_mat_file
from hugedcm.models.fmri.reading.sources import RunSource
from hugedcm.models.fmri.tables.timeseries import read_region, read_timeseries, refuse_constant

logger = logging.getLogger(__name__)


def read_series(source: RunSource, regions: Sequence[str], columns: Mapping[str, str]) -> Array:
    """Shape (scans, regions). `columns` has the files' names for regions, where they differ."""
    names = [columns.get(region, region) for region in regions]
    if source.vois:
        return _read_each_region(source.vois, names)
    if source.signal.name.endswith(".nii"):
        from hugedcm.io.images.cifti import read_ptseries

        parcels = read_ptseries(source.signal)[0]
        known = list(parcels)
        series = np.column_stack(
            [parcels[known[_position(n, known, source.signal)]] for n in names]
        )
        if not np.isfinite(series).all():
            raise InputError(f"{source.signal}: a region has values that are missing or not finite")
        refuse_constant(source.signal, names, series)
        return series
    if is_mat_file(source.signal):
        return _read_conn(source.signal, names)
    return read_timeseries(source.signal, names, source.rows)


def _read_each_region(paths: Sequence[Path], names: Sequence[str]) -> Array:
    problems, series = Problems(), []
    for path, name in zip(paths, names, strict=True):
        with problems.gather():
            if is_mat_file(path):
                raise InputError(f"{path}: is a MAT file; give SPM's in data.vois, with data.spm")
            series.append(read_region(path, name, names))
    problems.raise_any()
    for path, one in zip(paths, series, strict=True):
        if len(one) != len(series[0]):
            raise InputError(f"{path}: has {len(one)} scans, but {paths[0]} has {len(series[0])}")
    return np.column_stack(series)


def _read_conn(path: Path, wanted: Sequence[str]) -> Array:
    from hugedcm.io.matlab.variables import Cells, Struct, load_variable

    sessions = "CONN's data/ROI_Subject*_Session*.mat"
    if re.search(r"_Condition\d+", path.name):
        raise InputError(
            f"{path}: CONN's files of conditions join the sessions, and their denoising removes "
            f"the task's effects by default; use {sessions}"
        )
    try:
        held = {name: load_variable(path, name) for name in ("names", "data")}
    except InputError as error:
        raise InputError(f"{error}. Of MAT files, data.timeseries reads only {sessions}") from None
    names, data = Struct(held, str(path), "").texts("names"), held["data"]
    if not isinstance(data, Cells) or len(data) != len(names):
        raise InputError(f"{path}: `data` is no cell for each of `names`, as in {sessions}")
    columns = []
    for name in wanted:
        values = data[_position(name, names, path)]
        if not isinstance(values, np.ndarray) or values.dtype != np.float64:
            raise InputError(f"{path}: region '{name}' does not hold real numbers")
        if values.ndim != 2 or not values.size or not np.isfinite(values).all():
            raise InputError(f"{path}: region '{name}' is no series of finite numbers")
        if values.shape[1] > 1:
            message = "%s: region '%s' has %d components, of which the first is used"
            logger.warning(message, path, name, values.shape[1])
        columns.append(values[:, 0])
    if len({len(column) for column in columns}) > 1:
        raise InputError(f"{path}: the regions' series differ in length")
    series = np.column_stack(columns)
    refuse_constant(path, wanted, series)
    return series


def _position(name: str, names: Sequence[str], path: Path) -> int:
    remedy = "give the file's names in data.region_columns"
    return place_of(name, names, "region", path, remedy=remedy)
