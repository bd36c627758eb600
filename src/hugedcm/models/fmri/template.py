"""What `hugedcm init` writes for task fMRI: from a BIDS folder, from a GCM file, or for tables."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from hugedcm.core.errors import InputError
from hugedcm.io.images import bids
from hugedcm.io.images.bids_keys import Bids
from hugedcm.models.fmri.tables.condition_columns import USUAL_COLUMN, condition_columns, is_rest
from hugedcm.models.template import (
    MOST_GROUPS,
    MOST_LISTED,
    PEOPLE,
    StudyDraft,
    choice,
    label_lines,
    quoted,
    quoted_list,
    quoted_path,
)

TITLE = "A DCM of a few regions that a task drives."
USUAL_SPACE = "MNI152NLin2009cAsym"

_TABLES = (
    "# EDIT: a table for each subject, with a column for each region and a row for each scan.",
    "# Paths may also hold {session} and {run}, and this one {region}. For other data, run",
    "# `hugedcm init` on their folder or GCM file, or with --model.",
    'timeseries: "timeseries/{participant_id}.tsv"',
    'events: "events/{participant_id}.tsv"  # Columns onset, duration (in seconds) and trial_type.',
    '# confounds: "confounds/{participant_id}.tsv"',
    *PEOPLE,
    "tr: 2.0  # EDIT: the repetition time in seconds.",
    "te: 0.03  # EDIT: the echo time in seconds.",
    "# high_pass: 128",
)
_ROIS = (
    "rois:  # EDIT: these are examples. A region may also be {mask: FILE} or "
    "{atlas: FILE, label: N}.",
    "  V1: {center: [0, -88, 2], radius: 8}",
    "  V5: {center: [-44, -70, 2], radius: 8}",
)
_MODEL = """\
model:  # EDIT: this network is an example.
  regions: [V1, V5]
  connections: [V1 <-> V5]  # Or V1 -> V5. Self-connections always exist.
  driving:  # For each input, the regions that it drives.
    task: [V1]
  # modulating:  # For each input, the connections that it changes.
"""


def draft(source: Path | None, out: Path) -> StudyDraft:
    if source is None:
        return StudyDraft(TITLE, _TABLES, _model(["attention"]))
    if not source.is_dir():
        return _from_gcm(source, out)
    found = bids_draft(source, out, needs_task=True)
    inputs, conditions = _inputs(found.events)
    return StudyDraft(TITLE, [*found.lines, *inputs, *_ROIS], _model(conditions), found.subjects)


def _from_gcm(path: Path, out: Path) -> StudyDraft:
    from hugedcm.models.fmri.spm.gcm import GcmColumn, read_gcm
    from hugedcm.models.fmri.spm.participants import ID_FIELDS, gcm_participants

    dcms = read_gcm(path)
    if template := next((dcm for dcm in dcms if dcm.data is None), None):
        raise InputError(f"{template.source}: is a template, with no data")
    doubts = []
    try:
        ids = list(dict.fromkeys(gcm_participants(GcmColumn(path, ID_FIELDS), None)))
    except InputError as error:
        ids = [f"row {row}" for row in range(1, len(dcms) + 1)]
        doubts.append(f"# EDIT: {quoted(error.problems[0])}")
    network = dcms[0].structure.network()
    model = (
        "# The network, timing and confounds are those of the DCMs. A `model` section would\n"
        "# fit another network to their data.\n"
        f"# Regions: {quoted_list(network.regions)}\n# Inputs: {quoted_list(network.inputs)}\n"
    )
    return StudyDraft(TITLE, gcm_lines(path, out, ids, doubts), model, len(ids))


def gcm_lines(path: Path, out: Path, ids: Sequence[str], doubts: Sequence[str] = ()) -> list[str]:
    return [
        f"gcm: {quoted_path(path, out)}  # Its first column: {quoted_list(ids, 5)}",
        *doubts,
        "# participants: participants.tsv  # Matched with the rows by id, or else in order.",
        PEOPLE[1],
    ]


@dataclass(frozen=True)
class BidsDraft:
    lines: list[str]  # Of `data`, without inputs and regions.
    events: list[Path]
    subjects: int
    is_resting: bool


def bids_draft(root: Path, out: Path, needs_task: bool) -> BidsDraft:
    """Of several tasks, rest is the last choice if a task is needed, and otherwise the first."""
    tasks = bids.survey(root).tasks
    task = min(tasks, key=lambda name: name.lower().startswith("rest") == needs_task)
    found = bids.survey(root, task=task)
    space = min(found.spaces, key=lambda s: (s != USUAL_SPACE, "MNI" not in s), default=None)
    section, runs = Bids(root=".", task=task, space=space), []
    lines = ["bids:", f"  root: {quoted_path(root, out)}", f"  task: {choice(task, tasks)}"]
    if space:
        lines.append(f"  space: {choice(space, found.spaces)}")
    if found.sessions:
        lines.append(f"  # session: [{quoted_list(found.sessions)}]  # By default all, as runs.")
    try:
        runs = bids.find_runs(section, root)
    except InputError as error:
        lines.append(f"  # EDIT: {quoted(error.problems[0])}")
    if people := bids.participants_table(section, root):
        lines += label_lines(people)
    tables = list(dict.fromkeys(run.events for run in runs if run.events))
    is_resting = task.lower().startswith("rest") or ("rest" in task.lower() and not tables)
    for key, what in [("tr", "repetition"), ("te", "echo")][: 1 + needs_task]:
        if not all(getattr(run.timing, key) for run in runs):
            lines.append(f"# {key}:  # EDIT: the {what} time in seconds, which sidecars lack.")
    if runs and all(run.confounds for run in runs):
        usual = "motion6" if needs_task else "motion6, wm_csf"
        others = "motion24, wm_csf, scrub" if needs_task else "motion24, scrub"
        lines.append(f"confound_choice: {{strategy: [{usual}]}}  # Or {others}, ...")
    lines.append("high_pass: 128")
    if needs_task and runs and not tables:
        lines.append('# events: "{participant_id}_events.tsv"  # EDIT: none were found.')
    return BidsDraft(lines, tables, len(found.subjects), is_resting)


def _inputs(tables: Sequence[Path]) -> tuple[list[str], list[str]]:
    """The lines that define the input `task`, and its conditions."""
    columns = condition_columns(tables, MOST_LISTED)
    heading = "inputs:  # What each input is made of; by default, the condition of its name."
    if not columns:
        doubt = "no column of conditions was found, so any rows of rest count as task too"
        return [heading, f"  task: {{all_events: true}}  # EDIT: {doubt}."], []
    (column, levels), *others = columns.items()
    lines = []
    if column != USUAL_COLUMN:
        lines.append(f"condition_column: {_plain(column)}  # EDIT: this is a guess.")
        lines += [
            f"# Or {quoted(name)}: {quoted_list(own, 5)}" for name, own in others[:MOST_GROUPS]
        ]
    rest = [level for level in levels if is_rest(level)]
    task = [level for level in levels if level not in rest] or levels
    advice = (
        f"left out as rest: {quoted_list(rest)}"
        if rest and task != levels
        else "leave out any rest"
    )
    return [*lines, heading, f"  task: [{quoted_list(task)}]  # EDIT: {advice}."], task


def _model(conditions: Iterable[str]) -> str:
    return _MODEL + "".join(f"  #   {quoted(name)}: [V1 -> V5]\n" for name in conditions)


def _plain(name: str) -> str:
    """Without quotes where YAML surely needs none."""
    return name if re.fullmatch(r"[A-Za-z]+_\w+", name, re.ASCII) else quoted(name)
