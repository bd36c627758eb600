"""Acquisition parameters from the JSON files that accompany images."""

import json
import logging
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from hugedcm import limits
from hugedcm.errors import InputError
from hugedcm.io.text.decoding import read_text

logger = logging.getLogger(__name__)

# Our name: BIDS's key, its unit, and a range that excludes values in milliseconds or gauss.
_FIELDS = {
    "tr": ("RepetitionTime", "seconds", limits.SHORTEST_TR, limits.LONGEST_TR),
    "te": ("EchoTime", "seconds", limits.SHORTEST_TE, limits.LONGEST_TE),
    "start_time": ("StartTime", "seconds", -30, 30),
    "field_strength": ("MagneticFieldStrength", "tesla", 0.01, 30),
}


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
                            f"{_FIELDS[name][0]}"
                        )
        return Timing(**merged)


def sidecar_timing(bold_path: Path) -> Timing:
    """From the JSON file of the same name beside an image, if there is one."""
    sidecar = bold_path.with_name(bold_path.name.removesuffix(".gz")).with_suffix(".json")
    return Sidecars().timing([[sidecar]]) if sidecar.exists() else Timing()


def _read_values(path: Path) -> dict[str, float]:
    try:
        content = json.loads(read_text(path).strip() or "{}", parse_int=float, strict=False)
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: is not valid JSON ({error.msg})") from None
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: does not hold a JSON object")
    if "VolumeTiming" in content:
        logger.warning("%s: VolumeTiming is ignored; scans are taken to be evenly spaced", path)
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
    return values


def _as_number(given: object) -> float:
    if isinstance(given, list) and len(given) == 1:
        given = given[0]
    try:
        return float(str(given))
    except ValueError:
        return math.nan
