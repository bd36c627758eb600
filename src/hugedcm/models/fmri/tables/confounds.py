"""Reading nuisance regressors from fMRIPrep's tables and from plain ones."""

import json
import logging
import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError, Problems
from hugedcm.io.images.sidecars import sidecar_of
from hugedcm.io.text.cells import fold, fold_column
from hugedcm.io.text.decoding import read_text
from hugedcm.io.text.tables import Table, read_table
from hugedcm.models.fmri.keys.data import ConfoundChoice, Strategy
from hugedcm.models.fmri.limits import SCANS
from hugedcm.models.fmri.tables.scan_rows import require_one_row_per_scan

logger = logging.getLogger(__name__)

MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
OUTLIER_PREFIXES = ("non_steady_state_outlier", "motion_outlier")
# Early fMRIPrep wrote these. Its other names, such as WhiteMatter, match as they are.
_OLD_NAMES = dict(zip(MOTION, ("X", "Y", "Z", "RotX", "RotY", "RotZ"), strict=True))
# Rotations count as arcs on a sphere of 50 mm. FSL has them first, and AFNI too, but in degrees.
_MM_PER_UNIT = {
    "": np.repeat([1.0, 50.0], 3),
    ".par": np.repeat([50.0, 1.0], 3),
    ".1d": np.repeat([50 * np.pi / 180, 1.0], 3),
}

Regressors = dict[str, Array]


@dataclass(frozen=True)
class Confounds:
    names: tuple[str, ...]
    values: Array
    """Shape (scans, regressors)."""
    displacement: float | None = None
    """The mean framewise displacement in mm, if the table has motion, chosen or not."""
    component_mask: str | None = None
    """Which mask the strategy `acompcor` took its components from."""

    @property
    def kinds(self) -> str:
        """The columns in words, less those whose number depends on the run's length or spikes."""
        stems = Counter(re.sub(r"_?\d+$", "", fold(name)) for name in self.names)
        return (
            ", ".join(
                stem if count == 1 else f"{stem} x {count}"
                for stem, count in sorted(stems.items())
                if not re.search(r"cosine|outlier|scrub_scan|aroma", stem)
            )
            or "none"
        )

    @property
    def lacks_cosines(self) -> bool:
        """Whether there are components that fMRIPrep took from filtered data, but no filter."""
        names = [fold_column(name) for name in self.names]
        has_components = any(re.fullmatch(r"([atcw]compcor|edgecomp)\d+", name) for name in names)
        return has_components and not any(name.startswith("cosine") for name in names)


def read_confounds(path: Path, choice: ConfoundChoice | None = None) -> Confounds:
    """The chosen regressors, or the whole table. There is always one row per scan."""
    table = read_table(path, choice.columns if choice else (), limit=SCANS)
    require_one_row_per_scan(table)
    if choice and (choice.columns or choice.strategy):
        regressors = _choose(table, choice)
    else:
        regressors = _read(table, table.columns)
        if _numbered(table, "a_comp_cor") and table.has("framewise_displacement"):
            logger.warning(
                "%s: all %d columns of this fMRIPrep table are used; see data.confound_choice",
                *(path, len(regressors)),
            )
    values = np.array(list(regressors.values())).reshape(len(regressors), len(table))
    mask = None
    if choice and "acompcor" in choice.strategy:
        mask = "combined" if os.path.lexists(sidecar_of(path)) else "unknown (no JSON sidecar)"
    return Confounds(tuple(regressors), values.T.copy(), mean_displacement(table), mask)


def mean_displacement(table: Table) -> float | None:
    """The table's own framewise displacement, or else Power's from its six motion parameters."""
    # Motion that cannot be read is unknown; it is an error only as a chosen confound.
    with suppress(InputError):
        if table.has(name := "framewise_displacement"):
            moves = table.numbers([name], allow_missing=True)[1:, 0]
        else:
            motion = np.column_stack(list(_motion(table).values()))
            order = table.path.suffix.lower() if not table.has_header else ""
            moves = np.abs(np.diff(motion, axis=0)) @ _MM_PER_UNIT.get(order, _MM_PER_UNIT[""])
        if (known := moves[~np.isnan(moves)]).size:
            return float(known.mean())
    return None


def _choose(table: Table, choice: ConfoundChoice) -> Regressors:
    regressors: Regressors = {}
    problems = Problems()
    for pattern in choice.columns:
        with problems.gather():
            regressors |= _read(table, _matching(table, pattern))
    for strategy in choice.strategy:
        with problems.gather(f"strategy {strategy}"):
            regressors |= _follow(strategy, table, choice)
    problems.raise_any()
    for prefix in OUTLIER_PREFIXES if choice.outliers else ():
        regressors |= _read(table, _numbered(table, prefix))
    return regressors


def _follow(strategy: Strategy, table: Table, choice: ConfoundChoice) -> Regressors:
    match strategy:
        case "motion6":
            return _motion(table)
        case "motion12":
            return _with_derivatives(table, _motion(table))
        case "motion24":
            linear = _with_derivatives(table, _motion(table))
            return linear | {f"{name}_power2": values**2 for name, values in linear.items()}
        case "wm_csf":
            return _read_standard(table, ["white_matter", "csf"])
        case "global_signal":
            return _read_standard(table, ["global_signal"])
        case "acompcor":
            return _components(table, _combined_mask_components(table), choice.components)
        case "tcompcor":
            return _components(table, _numbered(table, "t_comp_cor"), choice.components)
        case "cosine":
            if not (names := _numbered(table, "cosine")):
                logger.warning("%s: has no cosine columns, as happens in short runs", table.path)
            return _read(table, names)
        case "scrub":
            return _spikes(table, choice)


def _read(table: Table, names: Sequence[str]) -> Regressors:
    """The columns under the table's own names for them."""
    later = table.numbers(names, rows=range(1, len(table)))
    first = table.numbers(names, rows=[0], allow_missing=True)
    own_names = (table.columns[table.position(name)] for name in names)
    return dict(zip(own_names, map(_fill_first, np.vstack([first, later]).T), strict=True))


def _read_standard(table: Table, names: Sequence[str]) -> Regressors:
    old = {name: _OLD_NAMES.get(name, name) for name in names if not table.has(name)}
    return _read(table, [old[n] if n in old and table.has(old[n]) else n for n in names])


def _matching(table: Table, pattern: str) -> list[str]:
    if table.has(pattern) or not re.search(r"[*?\[]", pattern):
        return [pattern]
    names = [name for name in table.columns if fnmatchcase(fold(name), fold(pattern))]
    # How many numbered columns there are differs between runs, so none is no error.
    if not names and not pattern.startswith(OUTLIER_PREFIXES):
        logger.warning("%s: no column matches '%s'", table.path, pattern)
    return names


def _numbered(table: Table, prefix: str) -> list[str]:
    """Columns such as `a_comp_cor_03` or the older `aCompCor03`, by rising number."""
    pattern = re.compile(fold_column(prefix) + r"(\d+)")
    matches = ((pattern.fullmatch(fold_column(name)), name) for name in table.columns)
    return [name for _, name in sorted((int(match[1]), name) for match, name in matches if match)]


def _motion(table: Table) -> Regressors:
    if not table.has_header and len(table.columns) == len(MOTION):  # SPM's rp_*.txt, FSL's .par
        return _read(table, table.columns)
    return _read_standard(table, MOTION)


def _with_derivatives(table: Table, regressors: Regressors) -> Regressors:
    """Adds the table's backward differences; SPM, FSL and early fMRIPrep write none."""
    expanded = dict(regressors)
    for base, values in regressors.items():
        if table.has(name := f"{base}_derivative1"):
            expanded |= _read(table, [name])
        else:
            expanded[name] = _fill_first(np.diff(values, prepend=np.nan))
    return expanded


def _fill_first(values: Array) -> Array:
    """A difference between scans has no first value; it gets the second, as in nilearn."""
    if np.isnan(values[0]):
        values[0] = values[1] if len(values) > 1 else 0.0
    return values


def _combined_mask_components(table: Table) -> list[str]:
    """Some versions name components of other masks `a_comp_cor` too; the sidecar tells."""
    names = _numbered(table, "a_comp_cor")
    if not os.path.lexists(sidecar := sidecar_of(table.path)):
        return names
    try:
        about = json.loads(read_text(sidecar))
        return [name for name in names if about.get(name, {}).get("Mask", "combined") == "combined"]
    except (ValueError, AttributeError, RecursionError) as error:
        raise InputError(f"{sidecar}: is not a JSON description of columns ({error})") from None


def _components(table: Table, names: Sequence[str], wanted: int) -> Regressors:
    if not names:
        raise InputError(f"{table.path}: has no such CompCor columns")
    if len(names) < wanted:
        logger.warning("%s: has only %d of %d CompCor components", table.path, len(names), wanted)
    # The components come from high-pass filtered data, and are valid only with that filter.
    return _read(table, [*names[:wanted], *_numbered(table, "cosine")])


def _spikes(table: Table, choice: ConfoundChoice) -> Regressors:
    """One regressor for each scan that moved too much and has no outlier column already."""
    displacement, dvars = _read_standard(table, ["framewise_displacement", "std_dvars"]).values()
    flagged = (displacement > choice.fd_threshold) | (dvars > choice.std_dvars_threshold)
    flagged[0] = False  # Its values are copies of the second scan's.
    for prefix in OUTLIER_PREFIXES if choice.outliers else ():
        for spike in _read(table, _numbered(table, prefix)).values():
            flagged &= spike == 0
    scans = np.arange(len(table))
    return {f"scrub_scan_{scan + 1}": (scans == scan).astype(float) for scan in scans[flagged]}
