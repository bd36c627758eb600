"""Whether a study's inputs can drive its model, and whether its data look as they should."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hugedcm.dcm import screening
from hugedcm.dcm.model import Cohort, Design, Model, Subject
from hugedcm.errors import Problems
from hugedcm.io.text.events import conditions_in
from hugedcm.study.document import Study
from hugedcm.study.events import InputDefinition
from hugedcm.study.section import suggestion

logger = logging.getLogger(__name__)

NEURONAL_LAG = 2.0  # Seconds: activity decays at 0.5 Hz.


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


def warn_of_doubts(cohort: Cohort) -> None:
    """Of copied regions or subjects, odd units, and onsets that seem shifted."""
    for warning in _doubts(cohort.model, cohort.subjects):
        logger.warning(*warning)


def _lagged(subject: Subject) -> Subject:
    """Read earlier by the neuronal time constant, which the screening's response lacks."""
    runs = [
        replace(run, design=replace(run.design, slice_times=run.design.slice_times - NEURONAL_LAG))
        for run in subject.runs
    ]
    return replace(subject, runs=tuple(runs))


def _doubts(model: Model, subjects: Sequence[Subject]) -> Iterator[tuple[object, ...]]:
    regions = model.network.regions
    twins: dict[bytes, str] = {}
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
