"""Reading each run's files, before it is known which regions the cohort shares."""

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hugedcm.core.errors import InputError, Problems
from hugedcm.io.images.sidecars import sidecar_timing
from hugedcm.io.patterns import is_file
from hugedcm.models.fmri.network import Network
from hugedcm.models.fmri.reading import recordings, timing
from hugedcm.models.fmri.reading.loading import gathering, merged
from hugedcm.models.fmri.reading.locating import locate
from hugedcm.models.fmri.reading.recordings import Recording
from hugedcm.models.fmri.reading.sources import RunSource, SubjectSource
from hugedcm.models.fmri.study import FmriStudy
from hugedcm.models.fmri.tables.events import conditions_in
from hugedcm.models.fmri.tables.timeseries import read_parcels
from hugedcm.models.rdcm import series
from hugedcm.models.rdcm.keys import ALL
from hugedcm.models.rdcm.study import RdcmStudy

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunFiles:
    """A run as its files give it. That of an image has no parcels until it is extracted."""

    recording: Recording
    parcels: series.Parcels


def read_files(
    study: RdcmStudy,
) -> tuple[Sequence[SubjectSource], dict[str, list[str]], list[RunFiles]]:
    """The subjects, the regions that each input drives, and all runs but for their voxels."""
    problems, plain = Problems(), study.as_fmri()
    sources = locate(plain, problems)
    driving, read = driving_of(study, sources.runs), []
    for subject in sources.subjects:
        for source in subject.runs:
            with gathering(problems, source):
                read.append(_read(study, plain, list(driving), source, subject.tr))
    if not read and all(text.endswith("set data.tr") for text in problems.found):
        del problems.found[1:]
    if problems.found:
        raise merged(problems)
    return sources.subjects, driving, read


def driving_of(study: RdcmStudy, runs: Sequence[RunSource]) -> dict[str, list[str]]:
    data, given = study.data, {name: own for name, own in study.model.driving.items() if own}
    names: Iterable[str] = data.inputs or (study.simulation.inputs if study.simulation else ())
    tables = [path for path in dict.fromkeys(run.events for run in runs) if path and is_file(path)]
    if data.events and not (given or names):
        columns = data.condition_column
        found = (conditions_in(one, columns, header=data.event_columns) for one in tables)
        if not (names := sorted({name for own in found for name in own})) and tables:
            raise InputError(f"{tables[0]}: has no conditions in '{columns}'; set data.inputs")
    elif data.source in ("dcm", "gcm", "spm") and not given:
        logger.warning("inputs in SPM's files are used only where model.driving names them")
    elif tables and not (given or names):
        logger.warning("the runs have events, but are fitted as rest; see model.driving")
    return given or {name: [ALL] for name in names}


def _read(
    study: RdcmStudy, plain: FmriStudy, inputs: list[str], source: RunSource, tr: float | None
) -> RunFiles:
    data, problems = plain.data, Problems()
    if data.source in ("dcm", "gcm", "spm"):
        names = plain.model.regions or recordings.dcm_of(data, source).data.region_names  # type: ignore[union-attr]
        wanted = Network(tuple(names), tuple(inputs), ())
        found = recordings.read_recording(plain, wanted, source, tr, place_regions=False)
        assert found.bold is not None
        return RunFiles(found, dict(zip(names, found.bold.T, strict=True)))
    with problems.gather():
        events = recordings.read_inputs(data, Network((), tuple(inputs), ()), source)
    parcels: series.Parcels = {}
    if data.timeseries:
        columns = [data.region_columns.get(name, name) for name in plain.model.regions]
        parcels, in_file = series.read_run(
            source, [] if study.data.atlas_labels else columns, study.preset != "toolbox"
        )
        scans, stem = len(next(iter(parcels.values()))), source.signal.name.partition(".")[0]
        sidecar = sidecar_timing(source.signal.with_name(f"{stem}.nii"))
        source = replace(source, sidecar=sidecar, motion=series.companion(source.signal, "motion"))
        tr = timing.repetition_time(tr, source, in_file)
    else:
        from hugedcm.io.images import nifti

        image = nifti.open_run(source.signal)
        scans, tr = image.volumes, timing.image_tr(tr, source, image)
    confounds = recordings.confounds_of(data, source, scans)
    problems.raise_any()
    reading = timing.reading_time(data, source, tr, 0.0) if inputs else None
    times = None if reading is None else np.array([reading])
    how = recordings.confound_circumstances(source, confounds)
    known = {name: value for name, value in how.items() if value is not None}
    recording = Recording(
        source, scans, None, events, confounds.values, tr, 0.0, times, None, known
    )
    return RunFiles(recording, parcels)


def with_extracted(
    study: RdcmStudy, files: RunFiles, extracted: Path | None, scratch: Path
) -> RunFiles:
    from hugedcm.models.fmri.reading.extracted import extract_run, series_file, write_extracted

    source = files.recording.source
    if extracted is None:
        logger.info("extracting %s", source.title)
        found = extract_run(study.as_fmri().data, source, files.recording.tr, optional=True)
        write_extracted(scratch, source, found, note=None)
    table = series_file(extracted or scratch, source.stem)
    return replace(files, parcels=read_parcels(table, list(source.rois)))
