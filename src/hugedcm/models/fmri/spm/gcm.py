"""GCM files: a subjects x models cell array of DCM structs, or of the names of DCM files."""

import logging
import os
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from hugedcm.core.errors import InputError, Problems
from hugedcm.io.matlab.sizes import size_text
from hugedcm.io.matlab.variables import Cells, Struct, load_variable
from hugedcm.io.text.decoding import version_of
from hugedcm.models.fmri.limits import check_spm_shape
from hugedcm.models.fmri.spm.dcm import DCM_FIELDS, SpmDcm, dcm_of, read_dcm

logger = logging.getLogger(__name__)


class GcmColumn:
    """One model's entry for each subject. A faulty row is refused only when it is asked for."""

    def __init__(self, path: Path, fields: Iterable[str], column: int = 0) -> None:
        """Of the structs in the GCM, only `fields` are loaded."""
        self.path = path
        entries, (rows, columns) = _entries(path, fields, column)
        if rows == 1 < columns and column == 0 and _is_a_row_of_subjects(path):
            logger.warning("%s: its one row holds different DCMs, and is read as subjects", path)
            self._place, self._entries = "column", entries
        elif column in range(columns):
            self._place, self._entries = "row", entries[column * rows : (column + 1) * rows]
        else:
            size = size_text((rows, columns))
            raise InputError(f"{path}: GCM is {size}, so it has no model {column + 1}")
        self._names = [entry for entry in self._entries if isinstance(entry, str)]

    def __len__(self) -> int:
        return len(self._entries)

    def source(self, row: int) -> str:
        return f"{self.path}, {self._place} {row + 1}"

    def file_name(self, row: int) -> str | None:
        """As the row has it, if it names a file."""
        return entry if isinstance(entry := self._entries[row], str) and entry else None

    def file(self, row: int) -> Path | None:
        """Where that file is now."""
        if not (name := self.file_name(row)):
            return None
        try:
            return _locate(name, self._names, self.path)
        except InputError as error:
            raise InputError(f"{self.source(row)}: {error}") from None

    def struct(self, row: int) -> Struct:
        """The DCM of a row that names no file."""
        if not isinstance(entry := self._entries[row], dict):
            cause = "holds neither a DCM struct nor a file name (as a char array)"
            raise InputError(f"{self.source(row)}: {cause}")
        return Struct(entry, self.source(row), "DCM")


def read_gcm(path: Path, column: int = 0) -> list[SpmDcm]:
    """Every subject's DCM of one model, reporting the problems of all rows together."""
    gcm, dcms, problems = GcmColumn(path, DCM_FIELDS, column), [], Problems()
    for row in range(len(gcm)):
        with problems.gather():
            dcms.append(read_dcm(file) if (file := gcm.file(row)) else dcm_of(gcm.struct(row)))
    problems.raise_any()
    return dcms


def struct_in_gcm(path: Path, row: int, fields: tuple[str, ...]) -> Struct:
    """The GCM is read once, however many runs ask for a row of it."""
    if isinstance(gcm := _read_once(path, version_of(path), fields), InputError):
        raise InputError(*gcm.problems)
    return gcm.struct(row)


@lru_cache(maxsize=1)
def _read_once(path: Path, _version: object, fields: tuple[str, ...]) -> GcmColumn | InputError:
    """A refusal is kept too, or each subject would read the file up to its fault."""
    try:
        return GcmColumn(path, fields)
    except InputError as error:
        return error.with_traceback(None)


def _entries(path: Path, fields: Iterable[str], column: int) -> tuple[list[Any], tuple[int, ...]]:
    """All entries, column after column, and the GCM's shape."""
    # `GCM{i} = load(file)` leaves each struct one level down.
    at_both_levels = [f"{up}{one}" for one in fields for up in ("", "DCM.")]
    gcm = load_variable(path, "GCM", at_both_levels, column, check_spm_shape)
    if isinstance(gcm, dict | str):
        gcm = Cells([gcm], (1, 1))
    if not isinstance(gcm, Cells) or not gcm or len(gcm.shape) != 2:
        raise InputError(f"{path}: GCM should be a subjects x models cell array, and not empty")
    entries = [entry[0] if isinstance(entry, Cells) and len(entry) == 1 else entry for entry in gcm]
    return [one.get("DCM", one) if isinstance(one, dict) else one for one in entries], gcm.shape


def _is_a_row_of_subjects(path: Path) -> bool:
    """As `GCM{i} = DCM` makes it. One subject's models share their series, and templates have
    neither series nor estimates.
    """
    fields = "Y.y", "Ep"
    entries = _entries(path, fields, 0)[0]
    names, dcms = [entry for entry in entries if isinstance(entry, str)], []
    for entry in entries[:2]:
        if isinstance(entry, str) and entry:
            entry = load_variable(_locate(entry, names, path), "DCM", fields, check=check_spm_shape)
        dcms.append(Struct(entry if isinstance(entry, dict) else {}, str(path), "DCM"))
    if not all(dcm.has("Y.y") and not isinstance(dcm.get("Y.y"), Cells) for dcm in dcms):
        return all(dcm.has("Ep") for dcm in dcms)
    # Estimation shifts and scales the series, which leaves the order of their values alone.
    first, second = (dcm.array("Y.y").argsort(axis=0, kind="stable") for dcm in dcms)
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
