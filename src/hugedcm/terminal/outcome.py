"""The last lines of a run: the answer, the warnings and the report, or the cause of failure."""

import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hugedcm.io.patterns import file_name
from hugedcm.report.opening import read_opening
from hugedcm.study.document import Study
from hugedcm.terminal.messages import condensed, say, tell_errors
from hugedcm.terminal.watching import Watcher

MOST_WARNINGS, LONGEST_WARNING = 5, 240
# Their warnings reach warnings.txt, which is also there when they did not have to run.
_KEEPING_RULES = "simulate", "extract", "load_cohort", "select_model"


def tell_outcome(study: Study, out: Path, watcher: Watcher, code: int, in_full: bool) -> None:
    folder = out / file_name(study.name)
    heard = [(job.rule, text) for job in watcher.jobs.values() for text in job.warnings]
    if code:
        _tell_some([text for _, text in heard], folder / "logs", in_full)
        _tell_failure(watcher, in_full)
    elif not watcher.has_planned:  # Snakemake was asked for something else than a run.
        for line in () if watcher.is_echoed else watcher.output:
            say(line, sys.stderr, wrap=False)
    elif not watcher.has_report:  # Any report that is there may be of earlier settings.
        _tell_some([text for _, text in heard], folder / "logs", in_full)
        say(
            "Nothing to be done. " * (not watcher.jobs) + f"The results are in {folder}", wrap=False
        )
    else:
        if not watcher.jobs:
            say("Nothing to be done: the results are up to date.")
        _tell_answer(folder / "report.html")
        kept = folder / ("" if study.is_clustered else "single_subject") / "warnings.txt"
        warnings = []
        with suppress(OSError):
            warnings = kept.read_text(encoding="utf-8").splitlines()
        is_kept = {*_KEEPING_RULES, *["fit_subjects"] * (not study.is_clustered)}
        others = [text for rule, text in heard if rule not in is_kept]
        _tell_some([*warnings, *others], folder / "logs" if others else kept, in_full)
        say(f"\nThe report is {folder / 'report.html'}", wrap=False)


def _tell_answer(page: Path) -> None:
    opening = read_opening(page)
    say("")
    for text in [opening.note, opening.headline, *opening.paragraphs]:
        if text:
            say(text)
    for text in opening.cautions:
        say(f"- {text}")


def _tell_some(warnings: Sequence[str], where_all_are: Path, in_full: bool) -> None:
    texts = list(warnings) if in_full else condensed(warnings)
    for text in texts if in_full else map(_shortened, texts[:MOST_WARNINGS]):
        say(f"warning: {text}", sys.stderr)
    if not in_full and len(texts) > MOST_WARNINGS:
        say(f"warning: and {len(texts) - MOST_WARNINGS} more; see {where_all_are}", sys.stderr)


def _shortened(text: str) -> str:
    """Long warnings end in a list of subjects, and perhaps in the number of like ones."""
    if len(text) <= LONGEST_WARNING:
        return text
    return f"{text[: LONGEST_WARNING - 50].rpartition(' ')[0]} ... {text[-45:].partition(' ')[2]}"


def _tell_failure(watcher: Watcher, in_full: bool) -> None:
    tell_errors(watcher.causes(), in_full)
    stage = watcher.failed_stage()
    words = [f"The run failed while {stage[0].lower()}{stage[1:]}." if stage else "The run failed."]
    logs = [job.log for job in watcher.failed if job.log and job.log.is_file()]
    words += [f"The log is {logs[0]}"] if logs else []
    say(" ".join(words), sys.stderr, wrap=False)
