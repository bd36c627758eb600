"""Reading evoked responses: from tables, from MNE's files, and out of SPM's DCM files."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError
from hugedcm.core.wording import listed
from hugedcm.io.matlab.variables import Cells, Struct
from hugedcm.io.text.cells import fold_value, looks_numeric, place_of
from hugedcm.io.text.tables import Table, read_table
from hugedcm.models.erp.reading.mne_files import is_fif, using_mne
from hugedcm.models.erp.recording import cosines

logger = logging.getLogger(__name__)

# MNE's names, in the order in which they are looked for.
CHANNEL_TYPES = ("eeg", "ecog", "seeg", "dbs", "grad", "mag", "misc")
MEG_TYPES = ("grad", "mag")
SECONDS_COLUMNS = ("time_s", "time (s)")
TIME_COLUMNS = ("time", "time_ms", "time (ms)", "times", *SECONDS_COLUMNS)
LATEST_IN_SECONDS = 10.0  # An epoch that ends before this is timed in seconds, not milliseconds.
# As a share of the step. Times may have been rounded, but a missing row moves some by a half.
TIME_TOLERANCE = 0.35


@dataclass(frozen=True)
class Evoked:
    """One subject's averaged responses, as a file has them."""

    path: Path
    conditions: tuple[str, ...]
    times: Array  # (T,), in ms and evenly spaced
    channels: tuple[str, ...]
    responses: Array  # (conditions, T, channels); NaN where a value is missing
    is_meg: bool = False
    bad: tuple[str, ...] = ()
    # Patterns over the channels that have been projected out, each by channel name.
    projections: tuple[Mapping[str, float], ...] = ()
    electrodes: Mapping[str, Array] = field(default_factory=dict)  # Positions, in any unit.
    drifts: int = 0  # How many of the slowest cosines have been removed.
    is_windowed: bool = False  # Whether the times are those that were chosen for a fit.


def read_evoked(path: Path, conditions: Sequence[str], channel_type: str | None) -> Evoked:
    """The given conditions, by default all. `channel_type` chooses among those of a FIF file."""
    if is_fif(path):
        return _read_fif(path, conditions, channel_type)
    evoked = _read_dcm(path) if path.suffix.lower() == ".mat" else _read_table(path, conditions)
    rows = _chosen(path, evoked.conditions, conditions)
    return replace(
        evoked,
        conditions=tuple(conditions or evoked.conditions),
        responses=evoked.responses[rows],
        is_meg=evoked.is_meg or channel_type in MEG_TYPES,
    )


def joined(parts: Mapping[str, Evoked]) -> Evoked:
    """Files that hold one condition each, by that condition, on the channels that all have."""
    first = next(iter(parts.values()))
    channels = tuple(c for c in first.channels if all(c in one.channels for one in parts.values()))
    responses = []
    for name, one in parts.items():
        row = 0 if len(one.conditions) == 1 else _chosen(one.path, one.conditions, [name])[0]
        _require_same_times(one.path, first.times, one.times, f"it and {first.path.name}")
        responses.append(one.responses[row][:, [one.channels.index(c) for c in channels]])
    return replace(
        first,
        conditions=tuple(parts),
        channels=channels,
        responses=np.array(responses),
        bad=tuple(name for one in parts.values() for name in one.bad),
        projections=tuple(pattern for one in parts.values() for pattern in one.projections),
    )


def _chosen(path: Path, found: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """The places of the wanted conditions. Case decides only between those that differ by it."""
    return [place_of(name, found, "condition", path, fold_value) for name in wanted or found]


def _require_same_times(path: Path, times: Array, others: Array, which: str) -> None:
    if times.shape != others.shape or not np.allclose(times, others, rtol=1e-6, atol=1e-6):
        raise InputError(f"{path}: {which} are not sampled at the same times")


def _even(path: Path, times: Array) -> Array:
    """The regular grid that these rising times lie on, perhaps rounded to whole milliseconds."""
    if len(times) < 2:
        return times
    counts = np.arange(len(times))
    step, first = np.polyfit(counts, times, 1)
    grid, rounding = (first + step * counts).round(9), 0.55 * (step > 1.2 and not (times % 1).any())
    if np.abs(times - grid).max() > max(TIME_TOLERANCE * step, rounding):
        gaps = np.diff(times)
        at = times[np.abs(gaps - np.median(gaps)).argmax()]
        raise InputError(f"{path}: the times are not evenly spaced; see the step after {at:g} ms")
    return grid


def _time_column(table: Table) -> tuple[str, Array]:
    """Its name, and its values in ms."""
    name = next(filter(table.has, TIME_COLUMNS), "time")
    times = table.numbers([name])[:, 0]
    if times.max() < LATEST_IN_SECONDS:
        if name not in SECONDS_COLUMNS:
            message = "%s: the times end at %g, so they are taken as seconds"
            logger.warning(message, table.path, times.max())
        times = times * 1000
    return name, times


def _read_table(path: Path, conditions: Sequence[str]) -> Evoked:
    table = read_table(path, ["condition", "time"])
    if not len(table):
        raise InputError(f"{path}: has no rows of data")
    time_column, times = _time_column(table)
    others = {table.position(time_column)}
    names: list[str | None] = [conditions[0] if len(conditions) == 1 else "evoked"] * len(table)
    if table.has("condition") or len(conditions) > 1:
        others.add(table.position("condition"))
        names = table.text("condition")
    if None in names:
        raise table.error(names.index(None), "condition", "is no condition; every row needs one")
    channels = [
        name
        for place, name in enumerate(table.columns)
        if place not in others and any(map(looks_numeric, table.cells(name)))
    ]
    values, labels = table.numbers(channels, allow_missing=True), np.array(names)
    found = list(dict.fromkeys(filter(None, names)))
    found = [found[n] for n in _chosen(path, found, conditions)]
    rows = [np.flatnonzero(labels == name) for name in found]
    rows = [own[np.argsort(times[own], kind="stable")] for own in rows]
    for name, own in zip(found, rows, strict=True):
        if len(repeated := own[1:][np.diff(times[own]) == 0]):
            cause = "comes twice in one condition; the table needs a column 'condition', and one "
            raise table.error(
                repeated[0], time_column, cause + "average for each, not single trials"
            )
        _require_same_times(path, times[rows[0]], times[own], f"'{found[0]}' and '{name}'")
    return Evoked(path, tuple(found), _even(path, times[rows[0]]), tuple(channels), values[rows])


def _read_fif(path: Path, conditions: Sequence[str], channel_type: str | None) -> Evoked:
    with using_mne(path, "MNE cannot read evoked responses from it") as mne:
        averages: list[Any] = [one for one in mne.read_evokeds(path) if one.kind == "average"]
    if not averages:
        raise InputError(f"{path}: holds no averaged response")
    found = [str(one.comment) for one in averages]
    averages = [averages[n] for n in _chosen(path, found, conditions)]
    first, types = averages[0], np.array(averages[0].get_channel_types())
    channel_type = channel_type or next((one for one in CHANNEL_TYPES if one in types), "eeg")
    if not len(picks := np.flatnonzero(types == channel_type)):
        raise InputError(
            f"{path}: has no channel of type {channel_type}, only {listed(sorted(set(types)))}"
        )
    for one in averages:
        _require_same_times(path, first.times, one.times, f"'{first.comment}' and '{one.comment}'")
    channels = tuple(first.ch_names[n] for n in picks)
    places = {first.ch_names[n]: first.info["chs"][n]["loc"][:3] for n in picks}
    return Evoked(
        path,
        tuple(conditions or found),
        np.round(1000 * first.times.astype(float), 4),  # The first is stored in single precision.
        channels,
        np.array([one.data[picks].T for one in averages]),
        is_meg=channel_type in MEG_TYPES,
        bad=tuple(first.info["bads"]),
        projections=tuple(
            dict(zip(projector["data"]["col_names"], pattern, strict=True))
            for projector in first.info["projs"]
            for pattern in projector["data"]["data"]
        ),
        electrodes={name: at for name, at in places.items() if np.isfinite(at).all() and at.any()},
    )


def _read_dcm(path: Path) -> Evoked:
    fields = "xY.y", "xY.pst", "xY.name", "xY.code", "xY.modality", "xY.X0", "xY.R", "options"
    dcm = Struct.load(path, "DCM", fields)
    if (analysis := dcm.text("options.analysis").upper()) not in ("", "ERP"):
        raise InputError(f"{path}: is a DCM for {analysis}, and holds no evoked responses")
    if not (dcm.has("xY.y") and dcm.has("xY.pst")):
        raise InputError(
            f"{path}: holds no evoked responses (DCM.xY.y and DCM.xY.pst); SPM adds them to a DCM "
            "for M/EEG with spm_dcm_erp_data"
        )
    times, channels, stored = dcm.array("xY.pst").ravel(), dcm.texts("xY.name"), dcm.get("xY.y")
    cells = enumerate(stored if isinstance(stored, Cells) else [stored], start=1)
    each = Struct({f"y{{{n}}}": one for n, one in cells}, dcm.source, "DCM.xY")
    responses = [each.array(key) for key in each.fields]
    if any(one.shape != (len(times), len(channels)) for one in responses):
        wanted = f"{len(times)} x {len(channels)}"
        raise dcm.error("xY.y", f"should hold {wanted} averages, as xY.pst and xY.name have it")
    names = dcm.texts("xY.code")
    if len(names) != len(responses) or not all(names):
        names = [str(n + 1) for n in range(len(responses))]
    if dcm.has("xY.X0"):
        drifts = int(dcm.array("xY.X0").any(axis=0).sum())
    else:
        drifts = int(dcm.number("options.h")) if dcm.has("options.h") else 0
    return Evoked(
        path,
        tuple(names),
        _even(path, times),
        tuple(channels),
        _without_taper(dcm, np.array(responses), drifts),
        is_meg=dcm.text("xY.modality").upper().startswith("MEG"),
        drifts=drifts,
        is_windowed=True,
    )


def _without_taper(dcm: Struct, responses: Array, drifts: int) -> Array:
    """SPM stores the data after its Hann window, which is undone. It is nowhere zero."""
    samples = responses.shape[1]
    kept = cosines(samples)[:, drifts:]
    if dcm.has("xY.R") and dcm.numeric("xY.R").shape == (samples, samples):
        applied = dcm.array("xY.R")
    elif dcm.flag("options.han"):
        applied = np.diag(np.hanning(samples + 2)[1:-1])
    else:
        return responses
    taper = kept.T @ applied @ kept
    if np.linalg.cond(taper) > 1e8:
        raise InputError(
            f"{dcm.source}: a window has erased the ends of its data; prepare them without one"
        )
    return kept @ np.linalg.solve(taper, kept.T @ responses)
