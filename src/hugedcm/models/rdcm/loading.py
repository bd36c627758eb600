"""Building a cohort from recorded or simulated data, with all that is wrong listed at once."""

import logging
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort, Subject, Trait
from hugedcm.core.errors import InputError, Problems
from hugedcm.core.wording import abridged, counted, suggestion
from hugedcm.io.images.sidecars import sidecar_timing
from hugedcm.io.patterns import is_file, natural
from hugedcm.io.text.cells import fold_column
from hugedcm.models.fmri import nuisance, screening
from hugedcm.models.fmri.model import FmriModel, RunDesign
from hugedcm.models.fmri.network import Coupling, Network
from hugedcm.models.fmri.reading import recordings, timing
from hugedcm.models.fmri.reading.assembly import make_design
from hugedcm.models.fmri.reading.impulses import with_like_impulses
from hugedcm.models.fmri.reading.loading import gathering, merged
from hugedcm.models.fmri.reading.locating import locate
from hugedcm.models.fmri.reading.plausibility import check_inputs
from hugedcm.models.fmri.reading.recordings import Recording
from hugedcm.models.fmri.reading.sources import RunSource, SubjectSource
from hugedcm.models.fmri.study import FmriStudy
from hugedcm.models.fmri.tables.events import conditions_in
from hugedcm.models.fmri.tables.timeseries import read_parcels
from hugedcm.models.rdcm import circumstances, dynamics, network, regression, series
from hugedcm.models.rdcm.fitting import rows_of
from hugedcm.models.rdcm.haemodynamics import STEPS_PER_SCAN
from hugedcm.models.rdcm.keys import ALL, MOST_REGIONS
from hugedcm.models.rdcm.model import RdcmModel, RdcmRun
from hugedcm.models.rdcm.study import RdcmStudy

logger = logging.getLogger(__name__)

FEWEST_VALUES = 10  # Independent ones, that a run must have.


@dataclass(frozen=True)
class RunFiles:
    """A run as its files give it. That of an image has no parcels until it is extracted."""

    recording: Recording
    parcels: series.Parcels


def load_cohort(study: RdcmStudy, extracted: Path | None) -> Cohort[RdcmModel]:
    """`extracted` holds the series of images. Without it they are extracted here."""
    subjects, driving, read = read_files(study)
    if study.data.has_regions_in_images:
        with tempfile.TemporaryDirectory(prefix="hugedcm-") as scratch:
            read = [_with_extracted(study, one, extracted, Path(scratch)) for one in read]
    found, regions, matrices = _regions(study, read)
    gridded = designs_of(study.as_fmri(), regions, list(driving), [one.recording for one in read])
    problems, runs = Problems(), defaultdict(list)
    for files, matrix, design in zip(read, matrices, gridded, strict=True):
        runs[files.recording.source.participant_id].append(
            make_run(study, files.recording, matrix, design)
        )
    people = [Subject(one.id, _alike(runs[one.id]), one.label, one.traits) for one in subjects]
    model = make_model(study, regions, driving, people, _all_regions(study, read, found))
    every = (run for one in people for run in one.runs)
    for files, run in zip(read, every, strict=True):
        with problems.gather(files.recording.source.title):
            _check_run(model, run, files.recording.source.signal)
    if problems.found:
        raise merged(problems)
    circumstances.warn_of_differences(model, people)
    if model.uneven:
        names = abridged([model.regions[one] for one in model.uneven], 10)
        logger.warning(
            "over a tenth of the subjects lack %s, so subgroups are sought without", names
        )
    _warn_of_repeats(people)
    each = np.array([dynamics.correlations(one) for one in people[:: len(people) // 200 + 1]])
    mean = np.nan_to_num(each).sum(axis=0) / np.isfinite(each).sum(axis=0).clip(1)
    networks, order = network.arranged(model.networks, mean)
    return Cohort(replace(model, networks=networks, order=tuple(order)), tuple(people))


def draft_cohort(study: RdcmStudy) -> Cohort[RdcmModel]:
    """That of a study of images, read and checked but for their voxels. Its series are zero."""
    from hugedcm.io.images import nifti, rois

    subjects, driving, read = read_files(study)
    plain, problems, runs = study.as_fmri(), Problems(), defaultdict(list)
    regions, every = plain.model.regions, [one.recording for one in read]
    for recording, design in zip(every, designs_of(plain, regions, [*driving], every), strict=True):
        source, shape = recording.source, (recording.scans, len(regions))
        with problems.gather(source.title):
            rois.place_rois(nifti.open_run(source.signal), source.rois, optional=True)
        run = make_run(study, recording, np.full(shape, np.nan), design)
        runs[source.participant_id].append(replace(run, series=np.broadcast_to(0.0, shape)))
    if problems.found:
        raise merged(problems)
    people = tuple(Subject(one.id, tuple(runs[one.id]), one.label, one.traits) for one in subjects)
    return Cohort(
        make_model(study, regions, driving, people, _all_regions(study, read, regions)), people
    )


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


def _with_extracted(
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


def _regions(
    study: RdcmStudy, read: Sequence[RunFiles]
) -> tuple[list[str], list[str], list[Array]]:
    """The regions, those that are kept since most subjects have them, and each run's series."""
    data, listed = study.data, study.as_fmri().model.regions
    tables = _named(study, listed, read)
    seen = list(dict.fromkeys(name for parcels in tables for name in parcels))
    if all(name.replace(".", "").isdecimal() for name in seen):
        seen.sort(key=natural)
    region_of = {column: region for region, column in data.region_columns.items()}
    regions = listed or [region_of.get(name, name) for name in seen]
    columns = [data.region_columns.get(name, name) for name in regions]
    problems, matrices, lacking = Problems(), [], defaultdict(set)
    for files, parcels in zip(read, tables, strict=True):
        source = files.recording.source
        with problems.gather(source.title):
            matrices.append(series.as_matrix(source.signal, parcels, columns))
            for place in np.flatnonzero(np.isnan(matrices[-1]).all(axis=0)):
                lacking[regions[place]].add(source.participant_id)
    everyone = {files.recording.source.participant_id for files in read}
    for region, column in zip(study.model.regions, columns, strict=False):
        if column not in seen and not data.has_regions_in_images:
            hint = suggestion(column, _all_regions(study, read, seen))
            problems.found.append(f"{study.file}: model.regions: no subject has '{region}'; {hint}")
    if problems.found:
        raise merged(problems)
    rare = [name for name in regions if 2 * len(lacking[name]) > len(everyone)]
    if rare := [] if study.model.regions else rare:
        what = counted(len(rare), "region")
        logger.warning("left out %s that most subjects lack: %s", what, abridged(rare, 10))
    kept = [name for name in regions if name not in rare]
    if not 2 <= len(kept) <= MOST_REGIONS:
        hint = "; scans must be rows" * (len(kept) > MOST_REGIONS and kept[0] == "column_1")
        raise InputError(
            f"{read[0].recording.source.signal}: the data have {counted(len(kept), 'region')}, "
            f"and from 2 to {MOST_REGIONS} are allowed{hint}"
        )
    for region in filter(lacking.get, kept):
        who = abridged(sorted(lacking[region], key=natural), 5)
        logger.warning("region '%s' is missing or constant in %s, fitted without it", region, who)
    if seen[0] == "column_1" and len(seen) > len(matrices[0]):
        logger.warning(
            "%s: is read as %d scans of %d regions; if scans are its columns, transpose it",
            *(read[0].recording.source.signal, len(matrices[0]), len(seen)),
        )
    return regions, kept, [matrix[:, np.isin(regions, kept)] for matrix in matrices]


def _all_regions(study: RdcmStudy, read: Sequence[RunFiles], usual: list[str]) -> list[str]:
    """Those of the atlas or the tables, in their order, whichever the study has chosen."""
    if parcels := study.parcels():
        return [one.name for one in parcels]
    if study.data.timeseries and study.model.regions:
        region_of = {column: region for region, column in study.data.region_columns.items()}
        with suppress(InputError):
            found = series.read_run(read[0].recording.source, [])[0]
            if region_of or "column_1" not in found:
                return [region_of.get(name, name) for name in found]
    return usual


def _named(study: RdcmStudy, listed: list[str], read: Sequence[RunFiles]) -> list[series.Parcels]:
    """The runs' parcels. Columns without a header are named by the study or the atlas's table."""
    by_label = {str(one.label): one.name for one in study.parcels()}
    is_by_position = any(name.startswith("column_") for name in study.data.region_columns.values())
    tables, names = [], list(by_label.values()) or listed
    for files in read:
        parcels, path = files.parcels, files.recording.source.signal
        if all(name.startswith("column_") for name in parcels) and not is_by_position:
            names = names or list(parcels)
            if len(parcels) != len(names) and not set(listed or [""]) <= parcels.keys():
                raise InputError(
                    f"{path}: has no header and {len(parcels)} columns, where {len(names)} regions "
                    "are expected; without names, it cannot be told which is which"
                )
            parcels = (
                parcels if names[0] in parcels else dict(zip(names, parcels.values(), strict=True))
            )
        elif all(name.removesuffix(".0") in by_label for name in parcels):
            parcels = {by_label[name.removesuffix(".0")]: one for name, one in parcels.items()}
        tables.append(parcels)
    return _spelt_alike(tables)


def _spelt_alike(tables: list[series.Parcels]) -> list[series.Parcels]:
    """With the first file's spelling of each name, unless some file tells two spellings apart."""
    spelling: dict[str, str] = {}
    for parcels in tables:
        if len({fold_column(name) for name in parcels}) < len(parcels):
            return tables
        spelling = {fold_column(name): name for name in parcels} | spelling
    return [{spelling[fold_column(name)]: one for name, one in own.items()} for own in tables]


def designs_of(
    plain: FmriStudy, regions: Sequence[str], inputs: Sequence[str], every: Sequence[Recording]
) -> list[RunDesign]:
    """The inputs on their grid, by the rules of the DCM for fMRI."""
    if not inputs:
        return [
            RunDesign(np.zeros((one.scans * STEPS_PER_SCAN, 0)), one.scans, one.tr, 0, np.zeros(1))
            for one in every
        ]
    couplings = tuple(Coupling("C", name, regions[0]) for name in inputs)
    model = FmriModel(Network((regions[0],), tuple(inputs), couplings), STEPS_PER_SCAN)
    model, alike = with_like_impulses(model, every)
    problems, designs, by_subject = Problems(), [], defaultdict(list)
    for recording in alike:
        with problems.gather(recording.source.title):
            designs.append(make_design(plain, model, recording))
            by_subject[recording.source.participant_id].append(designs[-1])
    if problems.found:
        raise merged(problems)
    check_inputs(plain, model, by_subject, [one.source for one in every])
    return designs


def make_run(study: RdcmStudy, recording: Recording, matrix: Array, design: RunDesign) -> RdcmRun:
    scans, tr = recording.scans, recording.tr
    basis = nuisance.nuisance_basis(recording.confounds, tr, study.detrending, study.data.high_pass)
    found: dict[str, Trait] = {k: v for k, v in recording.circumstances.items() if v is not None}
    # Gaps spread power over all frequencies, and hide what a filter took.
    if (
        scans - basis.shape[1] > FEWEST_VALUES
        and not regression.censored_scans(matrix, basis).any()
    ):
        low, high = regression.passed_band(regression.standardised(matrix, basis)[0], tr)
        found |= {circumstances.LOWEST: round(low, 4), circumstances.HIGHEST: round(high, 4)}
    reading = float(design.slice_times.mean())
    return RdcmRun(matrix, tr, design.inputs, basis, reading, recording.source.name, found)


def _alike(runs: Sequence[RdcmRun]) -> tuple[RdcmRun, ...]:
    """A subject's runs share their regression, so a region that one lacks is left out of all."""
    missing = np.any([run.missing for run in runs], axis=0)
    return tuple(replace(run, series=np.where(missing, np.nan, run.series)) for run in runs)


def _check_run(model: RdcmModel, run: RdcmRun, path: Path) -> None:
    unknown = np.isnan(run.series)
    if unknown.all():
        raise InputError(f"{path}: no region is in all of the subject's runs")
    if model.toolbox and unknown.any():
        raise InputError(
            f"{path}: has missing regions or censored scans, which 'preset: toolbox' cannot fit"
        )
    if (~unknown.all(axis=1)).sum() - run.nuisance.shape[1] <= FEWEST_VALUES or (
        not model.toolbox and rows_of(model, run).degrees_of_freedom < FEWEST_VALUES
    ):
        raise InputError(
            f"{path}: its {len(run.series)} scans leave fewer than {FEWEST_VALUES} independent "
            f"values, after filtering, censoring and {run.nuisance.shape[1]} confounds and drift "
            "terms; use fewer of those, or list the subject in data.exclude"
        )
    kept = ~unknown.all(axis=1)
    values, basis = run.series[kept][:, ~run.missing], run.nuisance[kept]
    left = values - basis @ np.linalg.lstsq(basis, values)[0]
    if (left.std(axis=0) <= 1e-7 * values.std(axis=0)).any():
        raise InputError(
            f"{path}: nothing is left of a region once confounds and drift are removed"
        )


def _warn_of_repeats(subjects: Sequence[Subject]) -> None:
    """Copies of one run would be a subgroup of their own. One region is enough to tell."""
    owners = [one.id for one in subjects for _ in one.runs]
    runs = [run for one in subjects for run in one.runs]
    firsts = [np.nan_to_num(run.series[:, ~run.missing][:, :1]) for run in runs]
    for later, earlier in screening.repeated_series(firsts):
        logger.warning("%s: has the same data as %s", owners[later], owners[earlier])


def make_model(
    study: RdcmStudy,
    regions: Sequence[str],
    driving: Mapping[str, Sequence[str]],
    subjects: Sequence[Subject],
    every: Sequence[str] = (),
) -> RdcmModel:
    """`every` has the data's regions in their order, by which a mask without names is read."""
    keys, runs = study.model, [run for one in subjects for run in one.runs]
    present, step = (
        network.sources_of(keys, regions, every, driving, study.file),
        max(r.tr for r in runs),
    )
    evoked = [
        regression.driving_inputs(run.inputs, len(run.series), run.tr, run.reading, step).var(0)
        for run in runs[:: len(runs) // 200 + 1]
    ]
    trs, in_table = circumstances.usual_trs(subjects), {p.name: p.network for p in study.parcels()}
    return RdcmModel(
        regions=tuple(regions),
        inputs=tuple(driving),
        sources=tuple("".join(row) for row in np.where(present, "1", "0")),
        step=step,
        input_sd=tuple(float(f"{one:.3g}") or 1.0 for one in np.mean(evoked, axis=0) ** 0.5),
        band=keys.band,
        is_sparse=keys.method == "sparse",
        sparsity=tuple(keys.sparsity),
        toolbox=keys.toolbox.model_dump() if study.preset == "toolbox" else None,
        usual_trs=trs,
        has_other_trs=circumstances.has_other_trs(subjects, trs),
        uneven=circumstances.uneven(subjects),
        often_missing=circumstances.often_missing(subjects),
        networks=network.networks_of(keys, regions, in_table, study.file),
    )
