"""Acquisition parameters from the JSON files that accompany images."""

import json
import logging
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError
from hugedcm.io.images import limits
from hugedcm.io.text.decoding import read_text

logger = logging.getLogger(__name__)

# Our name: BIDS's key, its unit, and a range that excludes values in milliseconds or gauss.
_FIELDS = {
    "tr": ("RepetitionTime", "seconds", limits.SHORTEST_TR, limits.LONGEST_TR),
    "te": ("EchoTime", "seconds", limits.SHORTEST_TE, limits.LONGEST_TE),
    "start_time": ("StartTime", "seconds", -30, 30),
    "field_strength": ("MagneticFieldStrength", "tesla", 0.01, 30),
    "delay": ("DelayTime", "seconds", 0, limits.LONGEST_TR),
    "frame_duration": ("FrameAcquisitionDuration", "seconds", 0, limits.LONGEST_TR),
    "duration": ("AcquisitionDuration", "seconds", 0, math.inf),
    "trigger_delay": ("DelayAfterTrigger", "seconds", -600, 600),
    "discarded": ("NumberOfVolumesDiscardedByUser", "volumes", 0, limits.MOST_SCANS),
}
_OF_VOLUME_TIMING = ("volumes", "first_volume", "unevenness")
_KEYS = (
    {name: field[0] for name, field in _FIELDS.items()}
    | dict.fromkeys(_OF_VOLUME_TIMING, "VolumeTiming")
    | dict.fromkeys(["slices_start", "slices_end"], "SliceTiming")
    | {"slices_corrected": "SliceTimingCorrected"}
)
MOST_UNEVENNESS = 0.05  # How far a volume may be from its place on an even grid, in TRs.


@dataclass(frozen=True)
class Sourced:
    value: float
    source: Path


@dataclass(frozen=True)
class Timing:
    """Times in seconds and the field in tesla; None where no sidecar has a usable value."""

    tr: Sourced | None = None
    te: Sourced | None = None
    start_time: Sourced | None = None
    """The time, on the events' clock, to which slice-timing correction moved the first scan."""
    field_strength: Sourced | None = None
    delay: Sourced | None = None
    """The pause after each volume, within the TR."""
    frame_duration: Sourced | None = None
    duration: Sourced | None = None
    slices_start: Sourced | None = None
    slices_end: Sourced | None = None
    """When the last slice is done, from the start of the volume."""
    slices_corrected: Sourced | None = None
    volumes: Sourced | None = None
    """How many times `VolumeTiming` lists."""
    first_volume: Sourced | None = None
    trigger_delay: Sourced | None = None
    discarded: Sourced | None = None


class Sidecars:
    """Merges sidecars, reading and warning about each only once."""

    def __init__(self) -> None:
        self._values: dict[Path, dict[str, float]] = {}

    def timing(self, ranks: Iterable[Sequence[Path]]) -> Timing:
        """From groups of files of equal rank, the overriding ones first."""
        merged: dict[str, Sourced] = {}
        for rank in ranks:
            for path in rank:
                if path not in self._values:
                    self._values[path] = _read_values(path)
                for name, value in self._values[path].items():
                    first = merged.setdefault(name, Sourced(value, path))
                    if first.value != value and first.source in rank:
                        raise InputError(
                            f"{first.source} and {path} apply to the same run, but disagree on "
                            f"{_KEYS[name]}"
                        )
        # A file with an overriding TR describes an image that has been resampled in time.
        if "volumes" in merged and merged["volumes"].source != merged["tr"].source:
            merged = {name: one for name, one in merged.items() if name not in _OF_VOLUME_TIMING}
        if (uneven := merged.pop("unevenness", None)) and uneven.value > MOST_UNEVENNESS:
            raise InputError(
                f"{uneven.source}: VolumeTiming is not evenly spaced, and only scans at a constant "
                "TR can be modelled; keep evenly spaced volumes, such as the first of each cluster"
            )
        return Timing(**merged)


def sidecar_of(path: Path) -> Path:
    """Where the JSON file that describes an image or a table would be."""
    return path.parent / (Path(path.name.removesuffix(".gz")).stem + ".json")


def sidecar_timing(bold_path: Path) -> Timing:
    """From the JSON file of the same name beside an image, if there is one."""
    sidecar = sidecar_of(bold_path)
    return Sidecars().timing([[sidecar]]) if os.path.lexists(sidecar) else Timing()


def _read_values(path: Path) -> dict[str, float]:
    try:
        content = json.loads(read_text(path).strip() or "{}", parse_int=float, strict=False)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: is not valid JSON ({error.msg})") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: does not hold a JSON object")
    values = {}
    for name, (key, unit, low, high) in _FIELDS.items():
        given = content.get(key)
        if given is None or given == "n/a":
            continue
        if low <= (number := _as_number(given)) <= high:
            values[name] = number
        else:
            logger.warning(
                "%s: %s is ignored, as %.40r is not a number from %g to %g %s",
                *(path, key, given, low, high, unit),
            )
    if isinstance(corrected := content.get("SliceTimingCorrected"), bool):
        values["slices_corrected"] = float(corrected)
    return values | _slice_span(path, content) | _volume_timing(path, content, values.get("tr"))


def _times(content: Mapping[str, object], key: str) -> Array:
    """Empty if the key is absent, and NaN for whatever is no number."""
    given = content.get(key)
    entries = [] if given in (None, "n/a") else given if isinstance(given, list) else [given]
    return np.array([_as_number(one) for one in entries])


def _slice_span(path: Path, content: Mapping[str, object]) -> dict[str, float]:
    times = np.unique(_times(content, "SliceTiming"))  # Multiband reads several slices at once.
    if not ((times >= 0) & (times <= limits.LONGEST_TR)).all():
        logger.warning("%s: SliceTiming is ignored, as it is not a list of seconds", path)
    elif len(times) > 1:
        end = times[-1] + np.median(np.diff(times))
        return {"slices_start": float(times[0]), "slices_end": round(float(end), 6)}
    return {}


def _volume_timing(path: Path, content: Mapping[str, object], tr: float | None) -> dict[str, float]:
    times = _times(content, "VolumeTiming")
    if not times.size:
        return {}
    if len(times) < 2 or not np.isfinite(times).all() or (np.diff(times) <= 0).any():
        raise InputError(f"{path}: VolumeTiming is not a list of rising times")
    spacing = round(float(times[-1] - times[0]) / (len(times) - 1), 9) or limits.SHORTEST_TR
    unevenness = np.abs(times - np.linspace(times[0], times[-1], len(times))).max() / spacing
    if tr and unevenness <= MOST_UNEVENNESS and not math.isclose(tr, spacing, rel_tol=1e-3):
        message = "%s: RepetitionTime %g s disagrees with VolumeTiming's %g s, which is used"
        logger.warning(message, path, tr, spacing)
    found = {
        "tr": spacing,
        "volumes": len(times),
        "first_volume": times[0],
        "unevenness": unevenness,
    }
    return {name: float(value) for name, value in found.items()}


def _as_number(given: object) -> float:
    if isinstance(given, list) and len(given) == 1:
        given = given[0]
    try:
        return float(str(given))
    except ValueError:
        return math.nan
