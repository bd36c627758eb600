"""Reading one run's signal, inputs, confounds and timing, whatever their source."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Trait
from hugedcm.core.errors import InputError, Problems
from hugedcm.io.images.sidecars import Sourced
from hugedcm.io.text.cells import place_of
from hugedcm.io.text.tables import read_table
from hugedcm.models.fmri.inputs import Events
from hugedcm.models.fmri.keys.data import FmriData, InputDefinition
from hugedcm.models.fmri.limits import check_length
from hugedcm.models.fmri.network import Network
from hugedcm.models.fmri.reading.series import read_series
from hugedcm.models.fmri.reading.sources import RunSource
from hugedcm.models.fmri.reading.timing import (
    echo_time,
    image_tr,
    reading_time,
    repetition_time,
    warn_of_unused_fields,
)
from hugedcm.models.fmri.study import FmriStudy
from hugedcm.models.fmri.tables.confounds import Confounds, mean_displacement, read_confounds
from hugedcm.models.fmri.tables.events import read_events, read_timing_file

if TYPE_CHECKING:
    from hugedcm.models.fmri.spm.dcm import SpmDcm

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SampledInputs:
    """Inputs that come as values in time bins, and not as events."""

    values: Array  # (bins, inputs)
    dt: float


@dataclass(frozen=True)
class Recording:
    """A run as its files give it, before scaling and before its inputs meet the Euler grid."""

    source: RunSource
    scans: int
    bold: Array | None  # (scans, regions); None for an image that has not been extracted yet
    inputs: Sequence[Events] | SampledInputs
    confounds: Array  # (scans, columns)
    tr: float
    te: float
    slice_times: Array | None = None
    baseline: Array | None = None  # (regions,), if it is not the mean of `bold`
    circumstances: Mapping[str, Trait] = field(default_factory=dict)  # Those seen while reading.


def read_recording(
    study: FmriStudy, network: Network, source: RunSource, tr: float | None, place_regions: bool
) -> Recording:
    """`tr` is the study's. Of an image, only the header is read."""
    data, problems = study.data, Problems()
    if data.source in ("dcm", "gcm", "spm"):
        return _from_spm(study, network, source, tr)
    bold = scans = None
    found: dict[str, Trait] = {}
    offset = 0.0
    with problems.gather():
        inputs = read_inputs(data, network, source)
    with problems.gather():
        if data.timeseries:
            bold = read_series(source, network.regions, data.region_columns)
            scans = len(bold)
            tr = repetition_time(tr, source, None)
        else:
            from hugedcm.io.images import nifti, rois

            image = nifti.open_run(source.signal)
            scans, offset = image.volumes, image.time_offset
            found["voxel size"] = " x ".join(f"{side:.2g}" for side in image.voxel_size) + " mm"
            with problems.gather():
                tr = image_tr(tr, source, image)
            if place_regions:
                rois.place_rois(image, source.rois)
        check_length(source.signal, scans)
    with problems.gather():
        confounds = confounds_of(data, source, scans)
    problems.raise_any()

    assert tr is not None and scans is not None
    te, reading = echo_time(study, source.sidecar.te), reading_time(data, source, tr, offset)
    slice_times = None if reading is None else np.full(len(network.regions), reading)
    warn_of_unused_fields(data, source.sidecar)
    found |= confound_circumstances(source, confounds)
    return Recording(
        source, scans, bold, inputs, confounds.values, tr, te, slice_times, circumstances=found
    )


def read_inputs(data: FmriData, network: Network, source: RunSource) -> list[Events]:
    events = {
        name: read_timing_file(path, data.inputs[name], *source.input_rows.get(name, (0, 1)))
        for name, path in source.input_files.items()
    }
    wanted = [name for name in network.inputs if name not in events]
    if wanted and source.events is None:
        raise InputError(f"no events table is given for input '{wanted[0]}'; set data.events")
    if wanted and source.events:
        definitions = {name: data.inputs.get(name, InputDefinition()) for name in wanted}
        events |= read_events(
            source.events,
            definitions,
            data.condition_column,
            header=data.event_columns,
            participant_id=source.participant_id,
            run=source.name,
        )
    return [events[name] for name in network.inputs]


def confounds_of(data: FmriData, source: RunSource, scans: int | None) -> Confounds:
    """`scans` is None if the signal could not be read."""
    if source.confounds is None:
        return Confounds((), np.zeros((scans or 0, 0)))
    confounds = read_confounds(source.confounds, data.confound_choice)
    if scans is not None and (rows := len(confounds.values)) != scans:
        raise InputError(
            f"{source.confounds}: has {rows} rows, but {source.signal} has {scans} scans"
        )
    if confounds.lacks_cosines and not data.high_pass:
        logger.warning(
            "%s: CompCor components are used without the cosines that were filtered out before "
            "they were computed; choose `cosine*` too, or set data.high_pass to 128",
            source.confounds,
        )
    return confounds


def confound_circumstances(source: RunSource, used: Confounds) -> dict[str, Trait]:
    """Motion is taken from fMRIPrep's table even if none of its columns is used."""
    displacement = used.displacement
    if displacement is None and source.motion and source.motion != source.confounds:
        try:
            displacement = mean_displacement(read_table(source.motion))
        except InputError as error:
            logger.warning("%s; clusters cannot be compared with this run's motion", error)
    return {
        "confounds used": used.kinds,
        "mask of the aCompCor components": used.component_mask,
        "head motion (mean framewise displacement in mm)": displacement,
    }


def dcm_of(data: FmriData, source: RunSource) -> "SpmDcm":
    from hugedcm.models.fmri.spm import dcm as reader
    from hugedcm.models.fmri.spm.gcm import struct_in_gcm

    if source.gcm_row is None:
        dcm = reader.read_dcm(source.signal, ignore_variant=data.ignore_dcm_variant)
    else:
        struct = struct_in_gcm(source.signal, source.gcm_row, reader.DCM_FIELDS)
        dcm = reader.dcm_of(struct, ignore_variant=data.ignore_dcm_variant)
    if dcm.data is None:
        raise InputError(f"{dcm.source}: is a template, with no data")
    return dcm


def _from_spm(study: FmriStudy, network: Network, source: RunSource, tr: float | None) -> Recording:
    from hugedcm.models.fmri.spm.data import read_session

    data = study.data
    if data.spm:
        run = replace(read_session(source.signal, source.vois), region_names=network.regions)
    else:
        run = dcm_of(data, source).data  # type: ignore[assignment]
    scans = len(run.bold)
    check_length(source.signal, scans)
    regions = [place_of(one, run.region_names, "region", source.signal) for one in network.regions]
    inputs = [place_of(one, run.input_names, "input", source.signal) for one in network.inputs]
    tr, confounds = repetition_time(tr, source, run.tr), confounds_of(data, source, scans)
    if data.slice_time is None and run.glm_time is not None and abs(run.glm_time / tr - 0.5) > 0.15:
        logger.warning(
            "%s: by xBF.T0 its GLM reads each scan at %g s, but the middle of the scan is taken; "
            "set data.slice_time",
            *(source.signal, run.glm_time),
        )
    adjustment = {True: "adjusted for a contrast", False: "not adjusted", None: None}[run.adjusted]
    return Recording(
        source=source,
        scans=scans,
        bold=run.bold[:, regions],
        inputs=SampledInputs(run.inputs[:, inputs], run.dt),
        confounds=np.hstack([run.confounds, confounds.values]),
        tr=tr,
        te=echo_time(study, Sourced(run.te, source.signal) if run.te else None),
        slice_times=None if run.slice_times is None else run.slice_times[regions],
        circumstances={
            "adjustment of the VOIs (xY.Ic)": adjustment,
            **confound_circumstances(source, confounds),
        },
    )
