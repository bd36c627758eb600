"""Building the cohort of a study with recorded data, with all that is wrong listed at once."""

import logging
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.errors import InputError, Problems
from hugedcm.models.fmri.autocorrelation import with_autocorrelation
from hugedcm.models.fmri.keys.network import check_network
from hugedcm.models.fmri.model import FmriModel, Run, RunDesign
from hugedcm.models.fmri.network import Network
from hugedcm.models.fmri.reading import assembly
from hugedcm.models.fmri.reading.differences import circumstances_of_files, warn_of_differences
from hugedcm.models.fmri.reading.impulses import with_like_impulses
from hugedcm.models.fmri.reading.locating import locate
from hugedcm.models.fmri.reading.plausibility import check_inputs, screened, warn_of_idle_runs
from hugedcm.models.fmri.reading.recordings import Recording, dcm_of, read_recording
from hugedcm.models.fmri.reading.sources import RunSource, Sources, SubjectSource
from hugedcm.models.fmri.study import FmriStudy

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Draft:
    """A study's runs, read and checked. Those of images have zeros for data."""

    model: FmriModel
    subjects: tuple[SubjectSource, ...]
    runs: list[list[tuple[Recording, Run]]]  # By subject.


def load_cohort(study: FmriStudy, extracted: Path | None = None) -> Cohort[FmriModel]:
    """`extracted` holds the series of images. Without it they are extracted here, but only once
    everything else has passed its checks.
    """
    draft = read_draft(study, place_regions=extracted is None)
    if study.data.rois and extracted:
        draft = _with_series(study, draft, extracted)
    elif study.data.rois:
        with tempfile.TemporaryDirectory(prefix="hugedcm-") as folder:
            _extract(study, draft, Path(folder))
            draft = _with_series(study, draft, Path(folder))
    cohort = screened_cohort(study, draft)
    return with_autocorrelation(cohort) if study.whitens else cohort


def read_draft(study: FmriStudy, place_regions: bool = True) -> Draft:
    """Read all but the voxels of runs. Raises with everything that is wrong."""
    problems = Problems()
    sources = locate(study, problems)
    if study.data.source in ("dcm", "gcm"):
        study, network = _with_spm_model(study, sources, problems)
    else:
        network = study.model.network()

    recorded: list[list[Recording]] = [[] for _ in sources.subjects]
    for subject, own in zip(sources.subjects, recorded, strict=True):
        for source in subject.runs:
            with gathering(problems, source):
                own.append(read_recording(study, network, source, subject.tr, place_regions))
    if not (every := [recording for own in recorded for recording in own]):
        raise merged(problems)

    model = assembly.make_model(study, network, max(recording.tr for recording in every), every)
    model, with_areas = with_like_impulses(model, every)
    draft = Draft(model, sources.subjects, [[] for _ in recorded])
    designs: dict[str, list[RunDesign]] = defaultdict(list)
    alike = iter(with_areas)
    for own, runs in zip(recorded, draft.runs, strict=True):
        for recording in own:
            with problems.gather(recording.source.title):
                design = assembly.make_design(study, model, next(alike))
                runs.append((recording, _run_of(study, model, design, recording)))
                designs[recording.source.participant_id].append(design)
    with problems.gather():
        check_inputs(study, model, designs, [recording.source for recording in every])
    if problems.found:
        raise merged(problems)
    warn_of_idle_runs([(one.source, run.design) for own in draft.runs for one, run in own])
    warn_of_differences(
        study, model, _subjects(draft, [[run for _, run in own] for own in draft.runs])
    )
    return draft


def _run_of(study: FmriStudy, model: FmriModel, design: RunDesign, recording: Recording) -> Run:
    run = assembly.make_run(study, design, recording)
    found = circumstances_of_files(study, model, recording)
    if recording.bold is not None:
        is_scaled = np.any(run.scale != 1)
        found["scaling (data.rescale)"] = "percent of the baseline" if is_scaled else "as given"
    return replace(run, circumstances=found)


def _subjects(draft: Draft, runs: Sequence[Sequence[Run]]) -> tuple[Subject, ...]:
    return tuple(
        Subject(source.id, tuple(own), source.label, source.traits)
        for source, own in zip(draft.subjects, runs, strict=True)
    )


def screened_cohort(study: FmriStudy, draft: Draft) -> Cohort[FmriModel]:
    """The cohort on its final scale, with a warning for whatever looks wrong in its series."""
    unscaled = [[run for _, run in own] for own in draft.runs]
    subjects = _subjects(draft, assembly.to_common_range(study, unscaled))
    return screened(Cohort(assembly.as_loaded(study, draft.model, unscaled), subjects))


def _extract(study: FmriStudy, draft: Draft, folder: Path) -> None:
    from hugedcm.models.fmri.reading.extracted import extract_run, write_extracted

    problems = Problems()
    for subject in draft.subjects:
        for run in subject.runs:
            logger.info("extracting %s", run.title)
            with problems.gather(run.title):
                write_extracted(folder, run, extract_run(study.data, run, subject.tr), note=None)
            problems.raise_any()


def _with_series(study: FmriStudy, draft: Draft, folder: Path) -> Draft:
    from hugedcm.models.fmri.reading.extracted import read_extracted

    problems, filled = Problems(), replace(draft, runs=[[] for _ in draft.runs])
    new: set[str] = set()  # The circumstances that only the series can show.
    for own, runs in zip(draft.runs, filled.runs, strict=True):
        for recording, blank in own:
            with problems.gather(recording.source.title):
                bold, baseline, how = read_extracted(folder, recording.source, study.data.summary)
                found = {**recording.circumstances, **how}
                whole = replace(recording, bold=bold, baseline=baseline, circumstances=found)
                runs.append((whole, _run_of(study, draft.model, blank.design, whole)))
                new |= runs[-1][1].circumstances.keys() - blank.circumstances.keys()
    problems.raise_any()
    subjects = _subjects(filled, [[run for _, run in own] for own in filled.runs])
    warn_of_differences(study, draft.model, subjects, only=new)
    return filled


def merged(problems: Problems) -> InputError:
    """A fault that several subjects share, as in a common events file, is told once."""
    sharers: dict[str, dict[str, None]] = defaultdict(dict)
    for problem in problems.found:
        about, separator, cause = problem.partition(": ")
        sharers[separator + cause][about] = None
    told = []
    for cause, all_of in sharers.items():
        if len(all_of) > 3 and ": " in cause[2:]:  # The cause itself starts with a file.
            told.append(f"{next(iter(all_of))} and {len(all_of) - 1} more{cause}")
        else:
            told += [about + cause for about in all_of]
    return InputError(*told)


@contextmanager
def gathering(problems: Problems, run: RunSource) -> Iterator[None]:
    """Gather the run's problems, but for its missing files, which `locate` has told of."""
    own = Problems()
    with own.gather():
        yield
    for text in own.found:
        if not any(f"{path}: " in text for path in run.missing):
            problems.found.append(f"{run.title}: {text}")


def _with_spm_model(
    study: FmriStudy, sources: Sources, problems: Problems
) -> tuple[FmriStudy, Network]:
    """Take the network and the centring from the DCMs, where the study file leaves them open."""
    first, has_network = None, bool(study.model.regions)
    for source in sources.runs:
        with gathering(problems, source):
            dcm = dcm_of(study.data, source)
            first = first or dcm
            difference = set(dcm.structure.network().names) ^ set(first.structure.network().names)
            if difference and not has_network:
                raise InputError(
                    f"{dcm.source}: its network differs from that of {first.source} in "
                    f"{min(difference)}; describe one network under 'model'"
                )
            if study.model.center_inputs is None and dcm.structure.centre != first.structure.centre:
                logger.warning(
                    "%s: options.centre differs from that of %s, which is used for all "
                    "(model.center_inputs)",
                    *(dcm.source, first.source),
                )
    if first is None:
        raise merged(problems)
    if study.model.center_inputs is None:
        centred = study.model.model_copy(update={"center_inputs": first.structure.centre})
        study = study.model_copy(update={"model": centred})
    if has_network:
        return study, study.model.network()
    network = first.structure.network()
    try:
        check_network(network)
    except ValueError as cause:
        raise InputError(f"{first.source}: {cause}") from None
    problems.found += [f"{study.file}: {text}" for text in study.model_problems(FmriModel(network))]
    if problems.found:
        raise merged(problems)
    return study, network
