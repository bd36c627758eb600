"""A run's TR, TE and time of reading, from the study, its sidecars and its own file."""

import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING

from hugedcm.core.errors import InputError
from hugedcm.io.images import limits
from hugedcm.io.images.sidecars import Sourced, Timing
from hugedcm.models.fmri.keys.data import FmriData
from hugedcm.models.fmri.reading.sources import RunSource
from hugedcm.models.fmri.study import FmriStudy

if TYPE_CHECKING:
    from hugedcm.io.images.nifti import ImageFile

logger = logging.getLogger(__name__)

USUAL_TE = 0.04
CONTINUOUS = 0.95  # An acquisition that fills this share of the TR is not sparse.
LONGEST_SLICE_OFFSET = 1.0  # Seconds from the middle of a volume, beyond which it is told.


def repetition_time(given: float | None, source: RunSource, in_signal: float | None) -> float:
    """The study file wins over the sidecar, and the sidecar over the signal's own file."""
    own = Sourced(in_signal, source.signal) if in_signal else None
    tr = _first("TR", _from_study(given), source.sidecar.tr, own)
    if tr is None:
        raise InputError(f"{source.signal}: neither it nor a sidecar has a usable TR; set data.tr")
    if not limits.SHORTEST_TR <= tr <= limits.LONGEST_TR:
        allowed = f"from {limits.SHORTEST_TR} to {limits.LONGEST_TR} seconds"
        raise InputError(f"the TR must be {allowed}, not {tr:g}")
    if source.rois and given is None and source.sidecar.tr is None:
        logger.warning("%s: TR %g s is from the header, which is often wrong", source.signal, tr)
    return tr


def image_tr(given: float | None, source: RunSource, image: "ImageFile") -> float:
    """A header whose value is of no use is reported too, if it disagrees."""
    if (volumes := source.sidecar.volumes) and volumes.value != image.volumes:
        raise InputError(
            f"{volumes.source}: VolumeTiming has {volumes.value:g} times, but {source.signal} has "
            f"{image.volumes} scans"
        )
    tr, step = repetition_time(given, source, image.tr), image.time_step
    if image.tr is None and not any(math.isclose(step, x, rel_tol=1e-3) for x in (tr, 1e3 * tr)):
        message = "%s: the header's TR of %g disagrees with %g s, which is used"
        logger.warning(message, source.signal, step, tr)
    return tr


def echo_time(study: FmriStudy, in_files: Sourced | None) -> float:
    if te := _first("TE", _from_study(study.data.te), in_files):
        return te
    logger.warning("%s: no echo time is given (data.te); %g s is used", study.file, USUAL_TE)
    return USUAL_TE


def reading_time(
    data: FmriData, source: RunSource, tr: float, header_offset: float
) -> float | None:
    """Seconds from the start of a scan to its reading, if the sidecars say other than TR / 2."""
    sidecar, start = source.sidecar, source.sidecar.start_time
    found = start or _middle_of_sparse_volume(sidecar, tr)
    if isinstance(data.slice_time, float):
        _first("slice time", _from_study(data.slice_time), found)
    if data.slice_time is not None:
        return None
    if start and not 0 <= start.value <= tr:
        raise InputError(
            f"{start.source}: StartTime is {start.value:g} s, not from 0 to TR, {tr:g} s; set "
            "data.slice_time, and count onsets from the start of the first scan in the image"
        )
    if not start:
        _warn_of_unknown_reference(source, header_offset)
    return found.value if found else None


def _middle_of_sparse_volume(sidecar: Timing, tr: float) -> Sourced | None:
    """From the slices' times, or else the pause, or else the duration; None without a pause."""
    offers, end = [], sidecar.slices_end
    if end and end.value > tr / CONTINUOUS:
        logger.warning("%s: SliceTiming is ignored, as it outlasts the TR of %g s", end.source, tr)
    elif end and sidecar.slices_start:
        first = sidecar.slices_start.value
        if end.value - first < CONTINUOUS * tr:
            offers.append(Sourced((first + end.value) / 2, end.source))
    if (delay := sidecar.delay) and delay.value:
        if delay.value >= tr:
            raise InputError(
                f"{delay.source}: DelayTime is {delay.value:g} s, which leaves nothing of the TR "
                f"of {tr:g} s; in BIDS, RepetitionTime includes the delay"
            )
        offers.append(Sourced((tr - delay.value) / 2, delay.source))
    # Converters also write the length of the whole run under the older of these names.
    for duration in filter(None, [sidecar.frame_duration, sidecar.duration]):
        if duration.value < CONTINUOUS * tr:
            offers.append(Sourced(duration.value / 2, duration.source))
    if offers and any(
        abs(one.value - offers[0].value) > LONGEST_SLICE_OFFSET / 2 for one in offers
    ):
        logger.warning(
            "%s: the sidecars disagree on when a scan is read; %g s is used (data.slice_time)",
            *(offers[0].source, offers[0].value),
        )
    return offers[0] if offers else None


def _warn_of_unknown_reference(source: RunSource, header_offset: float) -> None:
    """Where the middle of the volume is taken for want of `StartTime`, but may be wrong."""
    sidecar = source.sidecar
    first, end, corrected = sidecar.slices_start, sidecar.slices_end, sidecar.slices_corrected
    if corrected and corrected.value:
        logger.warning(
            "%s: SliceTimingCorrected is true, but no StartTime says to when; the middle of the "
            "volume is taken (data.slice_time)",
            corrected.source,
        )
    elif header_offset:
        logger.warning(
            "%s: the header's toffset of %g is not used; if the slices were corrected to that "
            "time, set data.slice_time",
            *(source.signal, header_offset),
        )
    elif (
        first and end and (offset := round((end.value - first.value) / 2, 1)) > LONGEST_SLICE_OFFSET
    ):
        logger.warning(
            "by SliceTiming, slices are read up to %.2g s from the middle of the volume, which is "
            "taken for all regions; unless they were corrected to it, set data.slice_time",
            offset,
        )


def warn_of_unused_fields(data: FmriData, sidecar: Timing) -> None:
    """Of the field strength, and of what suggests that the onsets have another zero."""
    if (field := sidecar.field_strength) and abs(field.value - data.field_strength) > 0.5:
        logger.warning(
            "the sidecars say %g T, but the constants for %g T are used (data.field_strength)",
            *(field.value, data.field_strength),
        )
    offsets = {
        "NumberOfVolumesDiscardedByUser": sidecar.discarded,
        "DelayAfterTrigger": sidecar.trigger_delay,
        "the first of VolumeTiming": sidecar.first_volume,
    }
    for key, given in offsets.items():
        if given and given.value:
            logger.warning(
                "in the sidecars, %s is %g; as BIDS requires, onsets are still counted from the "
                "first scan in the image",
                *(key, given.value),
            )


def _from_study(value: float | None) -> Sourced | None:
    return None if value is None else Sourced(float(value), Path("the study file"))


def _first(what: str, *offers: Sourced | None) -> float | None:
    given = [offer for offer in offers if offer is not None]
    for other in given[1:]:
        if not math.isclose(other.value, given[0].value, rel_tol=1e-3):
            logger.warning(
                "%s: %s %g s disagrees with %g s in %s, which is used",
                *(other.source, what, other.value, given[0].value, given[0].source),
            )
    return given[0].value if given else None
