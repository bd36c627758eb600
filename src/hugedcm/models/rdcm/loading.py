"""Building a cohort from recorded data, with all that is wrong listed at once."""

import logging
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.errors import InputError, Problems
from hugedcm.core.wording import abridged
from hugedcm.models.fmri import screening
from hugedcm.models.fmri.reading.loading import merged
from hugedcm.models.rdcm import circumstances, dynamics, network
from hugedcm.models.rdcm.assembly import FEWEST_VALUES, designs_of, make_model, make_run
from hugedcm.models.rdcm.fitting import rows_of
from hugedcm.models.rdcm.model import RdcmModel, RdcmRun
from hugedcm.models.rdcm.reading import read_files, with_extracted
from hugedcm.models.rdcm.regions import all_regions, match_regions
from hugedcm.models.rdcm.study import RdcmStudy

logger = logging.getLogger(__name__)


def load_cohort(study: RdcmStudy, extracted: Path | None) -> Cohort[RdcmModel]:
    """`extracted` holds the series of images. Without it they are extracted here."""
    subjects, driving, read = read_files(study)
    if study.data.has_regions_in_images:
        with tempfile.TemporaryDirectory(prefix="hugedcm-") as scratch:
            read = [with_extracted(study, one, extracted, Path(scratch)) for one in read]
    found, regions, matrices = match_regions(study, read)
    gridded = designs_of(study.as_fmri(), regions, list(driving), [one.recording for one in read])
    problems, runs = Problems(), defaultdict(list)
    for files, matrix, design in zip(read, matrices, gridded, strict=True):
        runs[files.recording.source.participant_id].append(
            make_run(study, files.recording, matrix, design)
        )
    people = [Subject(one.id, _alike(runs[one.id]), one.label, one.traits) for one in subjects]
    model = make_model(study, regions, driving, people, all_regions(study, read, found))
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
        make_model(study, regions, driving, people, all_regions(study, read, regions)), people
    )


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
