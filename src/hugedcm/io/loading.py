"""Building the cohort of a study with recorded data, with all that is wrong listed at once."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from hugedcm.dcm import screening
from hugedcm.dcm.autocorrelation import with_autocorrelation
from hugedcm.dcm.model import Cohort, Design, Model, Subject
from hugedcm.dcm.network import Network
from hugedcm.errors import InputError, Problems
from hugedcm.huge.coding import People
from hugedcm.io import assembly
from hugedcm.io.events import conditions_in
from hugedcm.io.locating import locate
from hugedcm.io.recordings import Recording, dcm_of, read_recording
from hugedcm.io.sources import RunSource, Sources
from hugedcm.io.study_file import overlay
from hugedcm.study.document import Study
from hugedcm.study.events import InputDefinition
from hugedcm.study.model import check_network
from hugedcm.study.section import suggestion

logger = logging.getLogger(__name__)

NEURONAL_LAG = 2.0  # Seconds: activity decays at 0.5 Hz.


def load_cohort(study: Study, extracted: Path | None = None) -> Cohort:
    """Read everything. Until `extracted` has their series, images are checked and give zeros."""
    try:
        return _load(study, extracted)
    except InputError as error:
        raise InputError(*_merged(error.problems)) from None


def _merged(problems: Sequence[str]) -> Iterator[str]:
    """A fault that several subjects share, as in a common events file, is told once."""
    sharers: dict[str, dict[str, None]] = defaultdict(dict)
    for problem in problems:
        about, separator, cause = problem.partition(": ")
        sharers[separator + cause][about] = None
    for cause, all_of in sharers.items():
        if len(all_of) > 3 and ": " in cause[2:]:  # The cause itself starts with a file.
            yield f"{next(iter(all_of))} and {len(all_of) - 1} more{cause}"
        else:
            yield from (about + cause for about in all_of)


def _load(study: Study, extracted: Path | None) -> Cohort:
    problems = Problems()
    sources = locate(study, problems)
    network = study.model.network() if study.model.regions else None
    if study.data.source in ("dcm", "gcm"):
        study, network = _with_spm_model(study, network, sources, problems)

    recorded: dict[int, list[Recording]] = {}
    for index, source in enumerate(sources.subjects):
        for one in source.runs:
            with _gathering(problems, one):
                assert network is not None
                tr = study.data.tr if source.tr is None else source.tr
                recording = read_recording(study, network, one, tr, extracted)
                recorded.setdefault(index, []).append(recording)
    if network is None or not recorded:
        raise InputError(*problems.found)

    model = assembly.make_model(study, network, max(r.tr for rs in recorded.values() for r in rs))
    runs = {index: [] for index in recorded}  # type: ignore[var-annotated]
    for index, recordings in recorded.items():
        for recording in recordings:
            with problems.gather(recording.source.title):
                design = assembly.make_design(study, model, recording)
                run = assembly.make_run(study, design, recording)
                has_data = recording.bold is not None
                runs[index].append(assembly.to_percent(study, run, recording) if has_data else run)
    designs = {
        sources.subjects[i].id: [run.design for run in own] for i, own in runs.items() if own
    }
    first = next(iter(recorded.values()))[0]
    with problems.gather():
        check_inputs(study, model, designs, first.source.events)
    if not problems.found:  # Or subjects are missing, and this would mislead.
        with problems.gather():
            check_people(study, {source.id: source.traits for source in sources.subjects})
    problems.raise_any()

    scaled = assembly.to_common_range(study, list(runs.values()))
    subjects = [
        Subject(source.id, own, source.label, source.traits)
        for source, own in zip(sources.subjects, scaled, strict=True)
    ]
    cohort = Cohort(model, tuple(subjects))
    if first.bold is None:
        return cohort
    for warning in _doubts(model, subjects):
        logger.warning(*warning)
    return with_autocorrelation(cohort) if study.whitens else cohort


@contextmanager
def _gathering(problems: Problems, run: RunSource) -> Iterator[None]:
    """Gather the run's problems, but for its missing files, which `locate` has told of."""
    own = Problems()
    with own.gather():
        yield
    for text in own.found:
        if not any(f"{path}: " in text for path in run.missing):
            problems.found.append(f"{run.title}: {text}")


def _with_spm_model(
    study: Study, network: Network | None, sources: Sources, problems: Problems
) -> tuple[Study, Network | None]:
    """Take the network and the centring from the DCMs, where the study file leaves them open."""
    from hugedcm.io.spm_sources import network_of

    first = None
    for source in sources.runs:
        with _gathering(problems, source):
            dcm = dcm_of(study.data, source)
            first = first or dcm
            difference = set(network_of(dcm).names) ^ set(network_of(first).names)
            if network is None and difference:
                raise InputError(
                    f"{dcm.source}: its network differs from that of {first.source} in "
                    f"{min(difference)}; describe one network under 'model'"
                )
    if first is None:
        raise InputError(*problems.found)
    if study.model.center_inputs is None:
        changes = {"model": {"center_inputs": first.structure.centre}}
        study = Study.model_validate(overlay(study.given(), changes)).at(study.file)
    if network is None:
        network = network_of(first)
        try:
            check_network(network)
        except ValueError as cause:
            raise InputError(f"{first.source}: {cause}") from None
        problems.found += [f"{study.file}: {text}" for text in study.network_problems(network)]
        problems.raise_any()
    return study, network


def check_people(study: Study, people: People) -> None:
    if problems := [f"{study.file}: {problem}" for problem in study.cohort_problems(people)]:
        raise InputError(*problems)


def check_inputs(
    study: Study, model: Model, designs: dict[str, list[Design]], example: Path | None
) -> None:
    """Refuse inputs that never happen, and subjects whom nothing drives."""
    network, data, problems = model.network, study.data, Problems()
    driving = {one.source for one in network.couplings if one.kind == "C"}
    idle = {
        subject: [
            n for i, n in enumerate(network.inputs) if not any(d.inputs[:, i].any() for d in own)
        ]
        for subject, own in designs.items()
    }
    for name in network.inputs if designs else ():
        if all(name in names for names in idle.values()):
            known = (
                conditions_in(example, data.condition_column, header=data.event_columns)
                if example
                else []
            )
            own = data.inputs.get(name, InputDefinition())
            absent = [one for one in own.conditions or [name] if one not in known]
            hint = "does it have events, and are onsets in seconds?"
            if known and absent and not (own.file or own.all_events or own.column):
                hint = f"there is no condition '{absent[0]}'; {suggestion(absent[0], known)}"
            problems.found.append(
                f"{example or study.file}: input '{name}' is zero throughout every run; {hint}"
            )
    problems.raise_any()
    for subject, names in idle.items():
        if driving <= set(names):
            cause = "no driving input has an event within the run; see data.exclude"
            problems.found.append(f"{subject}: {cause}")
        elif names:
            message = "%s: input '%s' has no events, so its effects are unknown"
            logger.warning(message, subject, "', '".join(names))
    problems.raise_any()
    driven = [one.target for one in network.couplings if one.kind == "C"]
    for region in sorted(set(network.regions) - network.reached_from(driven)):
        logger.warning("no input reaches region '%s', so its predicted signal is flat", region)


def _lagged(subject: Subject) -> Subject:
    """Read earlier by the neuronal time constant, which the screening's response lacks."""
    runs = [
        replace(run, design=replace(run.design, slice_times=run.design.slice_times - NEURONAL_LAG))
        for run in subject.runs
    ]
    return replace(subject, runs=tuple(runs))


def _doubts(model: Model, subjects: Sequence[Subject]) -> Iterator[tuple[object, ...]]:
    regions, twins = model.network.regions, {}  # type: ignore[var-annotated]
    spreads = np.array([np.sqrt(s.sum_of_squares.mean() / s.degrees_of_freedom) for s in subjects])
    for subject, ratio in zip(subjects, spreads / np.median(spreads), strict=True):
        for first, second, correlation in screening.near_duplicates(subject):
            message = "%s: regions '%s' and '%s' are nearly the same series (r = %.3f)"
            yield message, subject.id, regions[first], regions[second], correlation
        if not 1 / 20 < ratio < 20:
            yield "%s: its signal is %.2g times the usual size; same units?", subject.id, ratio
        if (twin := twins.setdefault(subject.runs[0].bold.tobytes(), subject.id)) != subject.id:
            yield "%s: has the same data as %s", subject.id, twin

    profiles = [screening.shift_profile(_lagged(one), model.steps_per_scan) for one in subjects]
    advice = "%s: the onsets would fit far better about %g s %s; check TR and dropped scans"
    if shift := screening.better_shift(np.sum(profiles, axis=0)):
        yield advice, "the whole cohort", abs(shift), "later" if shift > 0 else "earlier"
        return
    for subject, profile in zip(subjects, profiles, strict=True):
        if shift := screening.better_shift(profile):
            yield advice, subject.id, abs(shift), "later" if shift > 0 else "earlier"
