"""Reading one run's signal, inputs, confounds and timing, whatever their source."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hugedcm import limits
from hugedcm.dcm.arrays import Array
from hugedcm.dcm.inputs import Events
from hugedcm.dcm.network import Network
from hugedcm.errors import InputError, Problems
from hugedcm.io.images.sidecars import Sourced
from hugedcm.io.sources import RunSource
from hugedcm.io.text.cells import fold_column
from hugedcm.io.text.confounds import read_confounds
from hugedcm.io.text.events import read_events, read_three_column
from hugedcm.io.text.timeseries import read_timeseries
from hugedcm.study.data import Data
from hugedcm.study.document import Study
from hugedcm.study.events import InputDefinition
from hugedcm.study.section import suggestion

if TYPE_CHECKING:
    from hugedcm.io.images.nifti import ImageFile
    from hugedcm.io.spm.types import SpmDcm

logger = logging.getLogger(__name__)

USUAL_TE = 0.04


@dataclass(frozen=True)
class Sampled:
    """Inputs that come as values in time bins, and not as events."""

    values: Array  # (bins, inputs)
    dt: float


@dataclass(frozen=True)
class Recording:
    """A run as its files give it, before scaling and before its inputs meet the Euler grid."""

    source: RunSource
    scans: int
    bold: Array | None  # (scans, regions); None for an image that has not been extracted yet
    inputs: Sequence[Events] | Sampled
    confounds: Array  # (scans, columns)
    tr: float
    te: float
    slice_times: Array | None = None
    baseline: Array | None = None  # (regions,), if it is not the mean of `bold`


def read_recording(
    study: Study, network: Network, source: RunSource, tr: float | None, place_regions: bool
) -> Recording:
    """`tr` is the study's. Of an image, only the header is read."""
    data, problems = study.data, Problems()
    if data.source in ("dcm", "gcm", "spm"):
        return _from_spm(study, network, source, tr)
    bold = scans = None
    with problems.gather():
        inputs = read_inputs(data, network, source)
    with problems.gather():
        if data.timeseries:
            bold = read_timeseries(source.signal, network.regions, source.rows)
            scans = len(bold)
            tr = repetition_time(tr, source, None)
        else:
            from hugedcm.io.images import nifti, rois

            image = nifti.open_run(source.signal)
            scans = image.volumes
            with problems.gather():
                tr = _image_tr(tr, source, image)
            if place_regions:
                rois.place_rois(image, source.rois)
        _check_length(source.signal, scans)
    with problems.gather():
        confounds = confounds_of(data, source, scans)
    problems.raise_any()

    sidecar = source.sidecar
    te = _first("TE", _from_study(data.te), sidecar.te) or _usual_te(study)
    start = sidecar.start_time
    assert tr is not None and scans is not None
    if isinstance(data.slice_time, float):
        _first("slice time", _from_study(data.slice_time), start)
    elif data.slice_time is None and start and not 0 <= start.value <= tr:
        raise InputError(
            f"{start.source}: StartTime is {start.value:g} s, not from 0 to TR, {tr:g} s; set "
            "data.slice_time, and count onsets from the start of the first scan in the image"
        )
    slice_times = np.full(len(network.regions), start.value) if start else None
    if (field := sidecar.field_strength) and abs(field.value - data.field_strength) > 0.5:
        logger.warning(
            "the sidecars say %g T, but the constants for %g T are used (data.field_strength)",
            *(field.value, data.field_strength),
        )
    return Recording(source, scans, bold, inputs, confounds, tr, te, slice_times)


def read_inputs(data: Data, network: Network, source: RunSource) -> list[Events]:
    events = {name: read_three_column(path) for name, path in source.input_files.items()}
    wanted = [name for name in network.inputs if name not in events]
    if wanted and source.events is None:
        raise InputError(f"no events table is given for input '{wanted[0]}'; set data.events")
    if wanted and source.events:
        definitions = {name: data.inputs.get(name, InputDefinition()) for name in wanted}
        events |= read_events(
            source.events, definitions, data.condition_column, header=data.event_columns
        )
    return [events[name] for name in network.inputs]


def confounds_of(data: Data, source: RunSource, scans: int | None) -> Array:
    """`scans` is None if the signal could not be read."""
    if source.confounds is None:
        return np.zeros((scans or 0, 0))
    values = read_confounds(source.confounds, data.confound_choice).values
    if scans is not None and len(values) != scans:
        raise InputError(
            f"{source.confounds}: has {len(values)} rows, but {source.signal} has {scans} scans"
        )
    return values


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


def _image_tr(given: float | None, source: RunSource, image: "ImageFile") -> float:
    """A header whose value is of no use is reported too, if it disagrees."""
    tr, step = repetition_time(given, source, image.tr), image.time_step
    if image.tr is None and not any(math.isclose(step, x, rel_tol=1e-3) for x in (tr, 1e3 * tr)):
        message = "%s: the header's TR of %g disagrees with %g s, which is used"
        logger.warning(message, source.signal, step, tr)
    return tr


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


def _usual_te(study: Study) -> float:
    logger.warning("%s: no echo time is given (data.te); %g s is used", study.file, USUAL_TE)
    return USUAL_TE


def _check_length(path: Path, scans: int) -> None:
    if scans > limits.MOST_SCANS:
        raise InputError(f"{path}: has {scans} scans; the limit is {limits.MOST_SCANS}")


def dcm_of(data: Data, source: RunSource) -> "SpmDcm":
    from hugedcm.io.spm.dcm import read_dcm
    from hugedcm.io.spm.sources import gcm_rows

    if source.gcm_row is None:
        dcm = read_dcm(source.signal, ignore_variant=data.ignore_dcm_variant)
    else:
        dcm = gcm_rows(source.signal, data.ignore_dcm_variant)[source.gcm_row]
    if dcm.data is None:
        raise InputError(f"{dcm.source}: is a template, with no data")
    return dcm


def _from_spm(study: Study, network: Network, source: RunSource, tr: float | None) -> Recording:
    from hugedcm.io.spm.data import read_session

    data = study.data
    if data.spm:
        run = replace(read_session(source.signal, source.vois), region_names=network.regions)
    else:
        run = dcm_of(data, source).data  # type: ignore[assignment]
    scans = len(run.bold)
    _check_length(source.signal, scans)
    regions = _positions(source, "region", network.regions, run.region_names)
    inputs = _positions(source, "input", network.inputs, run.input_names)
    te = _first("TE", _from_study(data.te), Sourced(run.te, source.signal) if run.te else None)
    return Recording(
        source=source,
        scans=scans,
        bold=run.bold[:, regions],
        inputs=Sampled(run.inputs[:, inputs], run.dt),
        confounds=np.hstack([run.confounds, confounds_of(data, source, scans)]),
        tr=repetition_time(tr, source, run.tr),
        te=te or _usual_te(study),
        slice_times=None if run.slice_times is None else run.slice_times[regions],
    )


def _positions(
    source: RunSource, what: str, wanted: Sequence[str], known: Sequence[str]
) -> list[int]:
    places: Mapping[str, int] = {fold_column(name): i for i, name in enumerate(known)} | {
        name: i for i, name in enumerate(known)
    }
    for name in wanted:
        if name not in places and fold_column(name) not in places:
            raise InputError(f"{source.signal}: has no {what} '{name}'; {suggestion(name, known)}")
    return [places[name if name in places else fold_column(name)] for name in wanted]
