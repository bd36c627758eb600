"""Whether a study's inputs can drive its model, and whether its data look as they should."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from pathlib import Path

import numpy as np

from hugedcm.core.cohort import Cohort, Trait
from hugedcm.core.errors import Problems
from hugedcm.core.wording import abridged, listed, suggestion
from hugedcm.io.text.cells import NO_NAME, fold_value
from hugedcm.models.fmri import onsets, screening
from hugedcm.models.fmri.autocorrelation import DELAYS
from hugedcm.models.fmri.keys.data import FmriData, InputDefinition
from hugedcm.models.fmri.model import FmriModel, Run, RunDesign
from hugedcm.models.fmri.reading.sources import RunSource
from hugedcm.models.fmri.study import FmriStudy
from hugedcm.models.fmri.tables.events import conditions_in

logger = logging.getLogger(__name__)

ODD_SIZE = 20  # Times the usual size of a run's signal.
GAP_IN_SIZE = 5  # Between two sets of runs, with none in between.


def check_inputs(
    study: FmriStudy,
    model: FmriModel,
    designs: dict[str, list[RunDesign]],
    runs: Sequence[RunSource],
) -> None:
    """Refuse inputs that never happen, and subjects whom nothing drives."""
    network, data, problems = model.network, study.data, Problems()
    tables = list(dict.fromkeys(run.events for run in runs if run.events))
    example = next(iter(tables), None)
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
    _warn_of_absent_conditions(data, tables)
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


def _warn_of_absent_conditions(data: FmriData, tables: Sequence[Path]) -> None:
    """Of those among an input's several conditions that no run has, as after a typing error."""
    for name, own in data.inputs.items():
        if not own.conditions or len(own.conditions) < 2:
            continue
        column = own.column or data.condition_column
        absent = [one for one in own.conditions if one not in NO_NAME]
        known: set[str] = set()
        for table in tables:
            if absent:  # Most often the first table has them all.
                known.update(conditions_in(table, column, header=data.event_columns))
                folded = set(map(fold_value, known))
                absent = [one for one in absent if fold_value(one) not in folded]
        for one in absent if tables else ():
            message = "input '%s': no run has its condition '%s'; %s"
            logger.warning(message, name, one, suggestion(one, sorted(known)))


def warn_of_idle_runs(runs: Sequence[tuple[RunSource, RunDesign]]) -> None:
    """Of runs in which nothing happens, as when a converter left only an events table's header."""
    if idle := [source.title for source, design in runs if not design.inputs.any()]:
        logger.warning(
            "no input has an event in these runs, which are fitted as rest; are their events "
            "missing? %s",
            "; ".join(idle[:100]) + "; ..." * (len(idle) > 100),
        )


def screened(cohort: Cohort[FmriModel]) -> Cohort[FmriModel]:
    """Warn of joined or copied series, odd units and shifted onsets, and note them in the runs."""
    runs = [run for subject in cohort.subjects for run in subject.runs]
    titles = [
        f"{subject.id}, {run.name}" if len(subject.runs) > 1 else subject.id
        for subject in cohort.subjects
        for run in subject.runs
    ]
    owners = [n for n, subject in enumerate(cohort.subjects) for _ in subject.runs]
    jumps = _jumps(cohort.model, runs, titles)
    # A shared jump makes any two series alike.
    _warn_of_like_regions(cohort, skipped={n for n, has in zip(owners, jumps, strict=True) if has})
    repeated, larger = _repeats(cohort.model, runs, titles), _in_larger_units(runs, titles)
    shifts = _shifts(cohort)

    def noted(position: int) -> Run:
        shift = shifts.get(owners[position], 0.0)
        found: dict[str, Trait] = {
            "jumps in level": "a jump" if jumps[position] else "none",
            "repeated data": "shared with another run" if position in repeated else "none",
            "apparent units": "larger" if larger[position] else "smaller",
            "timing of the response": "late" if shift > 0 else "early" if shift else "on time",
        }
        return replace(runs[position], circumstances={**runs[position].circumstances, **found})

    each = map(noted, range(len(runs)))
    subjects = (replace(one, runs=tuple(next(each) for _ in one.runs)) for one in cohort.subjects)
    return replace(cohort, subjects=tuple(subjects))


def _jumps(model: FmriModel, runs: Sequence[Run], titles: Sequence[str]) -> list[bool]:
    found = []
    for run, title in zip(runs, titles, strict=True):
        task = np.hstack(list(screening.regressors(run, model.steps_per_scan, DELAYS)))
        if scans := screening.level_jumps(run, task):
            logger.warning(
                "%s: the signal jumps in level at scan %s; if runs were joined there, give one "
                "table per run, a `run` column in one long table, or each run's mean as a confound",
                *(title, listed([scan + 1 for scan in scans], most=6)),
            )
        found.append(bool(scans))
    return found


def _warn_of_like_regions(cohort: Cohort[FmriModel], skipped: set[int]) -> None:
    regions = cohort.model.network.regions
    for position, subject in enumerate(cohort.subjects):
        for first, second, r in () if position in skipped else screening.near_duplicates(subject):
            message = "%s: regions '%s' and '%s' are nearly the same series (r = %.3f)"
            logger.warning(message, subject.id, regions[first], regions[second], r)


def _repeats(model: FmriModel, runs: Sequence[Run], titles: Sequence[str]) -> set[int]:
    """The positions of the runs that share a series with another."""
    names, repeats = model.network.regions, screening.repeated_series([run.bold for run in runs])
    for (later, earlier), regions in repeats.items():
        where = f" in {listed(names[one] for one in sorted(regions))}" * (len(regions) < len(names))
        logger.warning("%s: has the same data as %s%s", titles[later], titles[earlier], where)
    return {position for pair in repeats for position in pair}


def _in_larger_units(runs: Sequence[Run], titles: Sequence[str]) -> list[bool]:
    """Whether each run lies above a gap in the sizes of the signals, if there is one."""
    squares = [np.square(run.adjusted_bold).sum(axis=0).mean() for run in runs]
    sizes = np.sqrt(np.array(squares) / [run.degrees_of_freedom for run in runs])
    ratios = sizes / np.median(sizes)
    odd = (ratios >= ODD_SIZE) | (ratios <= 1 / ODD_SIZE)
    for title, ratio in compress(zip(titles, ratios, strict=True), odd):
        logger.warning("%s: its signal is %.2g times the usual size; same units?", title, ratio)
    rising = np.sort(sizes)
    gaps = rising[1:] / rising[:-1]
    if gaps.max(initial=1.0) < GAP_IN_SIZE:
        return [False] * len(runs)
    larger = sizes > rising[gaps.argmax()]
    if not odd.any():
        is_fewer = larger if 2 * larger.sum() <= len(runs) else ~larger
        logger.warning(
            "the signal of %s is at least %.2g times %s than that of any other run; same units?",
            abridged(list(compress(titles, is_fewer)), 6),
            *(gaps.max(), "larger" if is_fewer is larger else "smaller"),
        )
    return larger.tolist()


def _shifts(cohort: Cohort[FmriModel]) -> dict[int, float]:
    """By how much the onsets of single subjects should be later, under their positions."""
    found = onsets.judge_shifts(onsets.shift_profiles(cohort))
    named = [(cohort.subjects[position].id, shift) for position, shift in found.subjects.items()]
    for who, shift in [("the whole cohort", found.cohort)] if found.cohort else named:
        logger.warning(
            "%s: the onsets would fit far better about %g s %s; check TR and dropped scans",
            *(who, abs(shift), "later" if shift > 0 else "earlier"),
        )
    return found.subjects
