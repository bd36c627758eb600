"""GCM files: a subjects x models cell array of DCM structs, or of the names of DCM files."""

import logging
import os
from collections.abc import Iterable, Sequence
from functools import cache
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from hugedcm.errors import InputError, Problems
from hugedcm.io.spm.dcm import DCM_FIELDS, dcm_of, read_dcm
from hugedcm.io.spm.matlab import Cells, Struct, is_empty, load_variable, size_text
from hugedcm.io.spm.types import SpmDcm

logger = logging.getLogger(__name__)

# `GCM{i} = load(file)` leaves each struct one level down.
GCM_FIELDS = (*DCM_FIELDS, *(f"DCM.{field}" for field in DCM_FIELDS))


def read_gcm(path: Path, column: int = 0, *, ignore_variant: bool = False) -> list[SpmDcm]:
    """Every subject's DCM of one model, reporting the problems of all rows together."""
    entries = _entries(path, column, GCM_FIELDS)
    names = [entry for entry in entries.values() if isinstance(entry, str)]
    dcms, problems = [], Problems()
    for source, entry in entries.items():
        if isinstance(entry, dict):
            with problems.gather():
                dcm = Struct(entry.get("DCM", entry), source, "DCM")
                dcms.append(dcm_of(dcm, None, ignore_variant))
            continue
        with problems.gather(source):
            if is_empty(entry) or not isinstance(entry, str):
                raise InputError("holds neither a DCM struct nor a file name (as a char array)")
            dcms.append(read_dcm(_locate(entry, names, path), ignore_variant=ignore_variant))
    problems.raise_any()
    return dcms


def gcm_files(path: Path) -> list[Path]:
    """The files that `read_gcm` takes its DCMs from; none if the GCM holds the structs."""
    entries = _entries(path, 0, ("Y.y", "DCM.Y.y"))
    names = {source: name for source, name in entries.items() if isinstance(name, str) and name}
    files, problems = [], Problems()
    for source, name in names.items():
        with problems.gather(source):
            files.append(_locate(name, list(names.values()), path))
    problems.raise_any()
    return files


def _entries(path: Path, column: int, fields: Iterable[str]) -> dict[str, Any]:
    """One entry for each subject, under its place in the file."""
    gcm = load_variable(path, "GCM", fields, column)
    if isinstance(gcm, dict | str):
        gcm = Cells([gcm], (1, 1))
    if not isinstance(gcm, Cells) or not gcm or len(gcm.shape) != 2:
        raise InputError(f"{path}: GCM should be a subjects x models cell array, and not empty")
    entries = [entry[0] if isinstance(entry, Cells) and len(entry) == 1 else entry for entry in gcm]
    rows, columns = gcm.shape
    if rows == 1 and column == 0 and _differ_in_data(entries, path):
        logger.warning("%s: its one row holds different data, and is read as subjects", path)
        return {f"{path}, column {number}": entry for number, entry in enumerate(entries, 1)}
    if column not in range(columns):
        raise InputError(f"{path}: GCM is {size_text(gcm.shape)}, so it has no model {column + 1}")
    chosen = entries[column * rows : (column + 1) * rows]
    return {f"{path}, row {number}": entry for number, entry in enumerate(chosen, 1)}


def _differ_in_data(entries: Sequence[Any], path: Path) -> bool:
    """Whether a row is of subjects, as `GCM{i} = DCM` makes it, instead of one subject's models."""
    names = [entry for entry in entries if isinstance(entry, str)]
    series = []
    for entry in entries[:2]:
        if isinstance(entry, str) and entry:
            entry = load_variable(_locate(entry, names, path), "DCM", ["Y.y"])
        dcm = Struct(entry.get("DCM", entry) if isinstance(entry, dict) else {}, str(path), "DCM")
        if dcm.has("Y.y"):
            series.append(dcm.array("Y.y"))
    if len(series) < 2:
        return False
    # Estimation shifts and scales the series, which leaves the order of their values alone.
    first, second = (values.argsort(axis=0, kind="stable") for values in series)
    return not np.array_equal(first, second)


@cache
def _parts(name: str) -> tuple[str, ...]:
    """The folders and file of a name from any system, without its drive or root."""
    path = PureWindowsPath(name.strip())  # which splits at both kinds of slash
    parts = [part for part in path.parts if part not in (path.anchor, "..")] or [""]
    return (*parts[:-1], parts[-1] if parts[-1].lower().endswith(".mat") else f"{parts[-1]}.mat")


def _locate(name: str, all_names: Sequence[str], gcm_path: Path) -> Path:
    """Find a file as it is named or else, by the end of its name, beside or above the GCM."""
    folder = gcm_path.parent.resolve()
    as_named = name.strip().replace("\\", "/")
    for candidate in (folder / as_named, folder / f"{as_named}.mat"):
        if os.path.isfile(candidate):  # noqa: PTH113 (Path.is_file raises in others' home folders)
            return candidate
    parts = _parts(name)
    others = {_parts(other) for other in all_names} - {parts}
    for length in range(len(parts), 0, -1):
        ending = parts[-length:]
        # Without `sub-02`, the ending `DCM.mat` could be anybody's file.
        if any(other[-length:] == ending for other in others):
            break
        candidates = {base.joinpath(*ending) for base in (folder, folder.parent)}
        found = sorted(filter(os.path.isfile, candidates))
        if len(found) > 1:
            raise InputError(f"{name} could be either {found[0]} or {found[1]}")
        if found:
            logger.warning("%s: %s is not there, so %s is taken for it", gcm_path, name, found[0])
            return found[0]
    raise InputError(f"{name} is not there, nor under that ending in or above {folder}")
