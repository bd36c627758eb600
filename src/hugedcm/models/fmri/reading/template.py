"""A commented study file to start from."""

import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import yaml

from hugedcm.core.errors import InputError
from hugedcm.core.notices import noticing
from hugedcm.core.wording import abridged
from hugedcm.io.atomic import write_new
from hugedcm.io.images import bids
from hugedcm.io.images.bids_keys import Bids
from hugedcm.io.text.participants import read_participants
from hugedcm.models.fmri.tables.condition_columns import USUAL_COLUMN, condition_columns, is_rest

USUAL_SPACE = "MNI152NLin2009cAsym"
MOST_GROUPS = 6  # A column with more values is not offered as a label.
MOST_LISTED = 40

_STUDY = """\
# A study for hugedcm. Paths are relative to this file.
# Validate it with `hugedcm check`, and run it with `hugedcm run`.
# name: my_study  # The folder of results; by default this file's name.

data:
{data}  # exclude: [sub-07]

{model}
inversion:
  {clusters}  # The numbers of subgroups to compare.
  restarts: 10
  seed: 0
"""
_TABLES = """\
  # EDIT: a table for each subject, with a column for each region and a row for each scan.
  # Paths may also hold {session} and {run}, and this one {region}. For other data, run
  # `hugedcm init` on a BIDS folder or a GCM file.
  timeseries: "timeseries/{participant_id}.tsv"
  events: "events/{participant_id}.tsv"  # Columns onset, duration (in seconds) and trial_type.
  # confounds: "confounds/{participant_id}.tsv"
  # participants: participants.tsv  # By default, everyone who has files.
  # label: group  # Its column of known groups, which only judge the clusters.
  tr: 2.0  # EDIT: the repetition time in seconds.
  te: 0.03  # EDIT: the echo time in seconds.
  # high_pass: 128
"""
_ROIS = """\
  rois:  # EDIT: these are examples. A region may also be {mask: FILE} or {atlas: FILE, label: N}.
    V1: {center: [0, -88, 2], radius: 8}
    V5: {center: [-44, -70, 2], radius: 8}
"""
_MODEL = """\
model:  # EDIT: this network is an example.
  regions: [V1, V5]
  connections: [V1 <-> V5]  # Or V1 -> V5. Self-connections always exist.
  driving:  # For each input, the regions that it drives.
    task: [V1]
  # modulating:  # For each input, the connections that it changes.
"""
_ATLAS = """\
  atlas: atlas_dseg.nii.gz  # EDIT: an image of labels in the runs' space. Each is a region.
  # atlas_labels: atlas_dseg.tsv  # Columns index, name and network. By default beside the image.
"""
_RESTING = """\
subject_model: rdcm  # Regression DCM, for resting state and whole-brain networks.
model:
  connections: all  # Or a list such as [V1 -> V5], or {mask: streamlines.tsv}.
  # regions: [V1, V5]  # By default all.
"""
_PARCELLATED = re.compile(r"_(?:seg|atlas)-([^_]+)_(?:.*_)?timeseries\.(?:tsv|ptseries\.nii)$")


def write_template(source: Path | None, out: Path) -> None:
    """Write a study file for a BIDS, fMRIPrep or XCP-D folder, a GCM file, or tables."""
    with noticing():  # `hugedcm check` shows the warnings, once the study is complete.
        if source is None:
            data, model, subjects = _TABLES, _model(["attention"]), 3
        elif source.is_dir():
            data, model, subjects = _from_parcels(source, out) or _from_bids(source, out)
        else:
            try:
                data, model, subjects = _from_gcm(source, out)
            except InputError as refusal:
                data, model, subjects = _from_estimates(source, out, refusal)
    clusters = "# " * (source is None) + f"clusters: {list(range(1, min(subjects, 3) + 1))}"
    write_new({out: _STUDY.format(data=data, model=model, clusters=clusters)})


def _from_gcm(path: Path, out: Path) -> tuple[str, str, int]:
    from hugedcm.models.fmri.spm.gcm import GcmColumn, read_gcm
    from hugedcm.models.fmri.spm.participants import ID_FIELDS, gcm_participants

    dcms = read_gcm(path)
    if template := next((dcm for dcm in dcms if dcm.data is None), None):
        raise InputError(f"{template.source}: is a template, with no data")
    doubt = ""
    try:
        ids = list(dict.fromkeys(gcm_participants(GcmColumn(path, ID_FIELDS), None)))
    except InputError as error:
        ids = [f"row {row}" for row in range(1, len(dcms) + 1)]
        doubt = f"  # EDIT: {_quoted(error.problems[0])}\n"
    network = dcms[0].structure.network()
    model = (
        "# The network, timing and confounds are those of the DCMs. A `model` section would\n"
        "# fit another network to their data.\n"
        f"# Regions: {_listed(network.regions)}\n# Inputs: {_listed(network.inputs)}\n"
    )
    return _gcm_data(path, out, ids, doubt), model, len(ids)


def _from_estimates(path: Path, out: Path, refusal: InputError) -> tuple[str, str, int]:
    """For DCMs that cannot be fitted again. Without usable estimates, the refusal stands."""
    from hugedcm.models.fmri.keys.data import FmriData
    from hugedcm.models.posteriors.reading import read_posteriors

    try:
        found = read_posteriors(FmriData(gcm=str(path.absolute())), out)
    except InputError:
        raise refusal from None
    model = (
        "subject_model: posteriors  # SPM's estimates are clustered as they are.\n"
        f"# Our DCM cannot be fitted to these: {_quoted(refusal.problems[0])}\n"
        f"# Connectivity: {_listed(found.model.clusterable, 12)}\n"
    )
    return _gcm_data(path, out, found.ids), model, len(found.ids)


def _gcm_data(path: Path, out: Path, ids: Sequence[str], doubt: str = "") -> str:
    return (
        f"  gcm: {_path(path, out)}  # Its first column: {_listed(ids, 5)}\n{doubt}"
        "  # participants: participants.tsv  # Matched with the rows by id, or else in order.\n"
        "  # label: group  # Its column of known groups, which only judge the clusters.\n"
    )


def _from_bids(root: Path, out: Path) -> tuple[str, str, int]:
    tasks = bids.survey(root).tasks
    task = min(tasks, key=lambda name: name.lower().startswith("rest"))
    found = bids.survey(root, task=task)
    space = min(found.spaces, key=lambda s: (s != USUAL_SPACE, "MNI" not in s), default=None)
    section, runs = Bids(root=".", task=task, space=space), []
    lines = ["bids:", f"  root: {_path(root, out)}", f"  task: {_choice(task, tasks)}"]
    if space:
        lines.append(f"  space: {_choice(space, found.spaces)}")
    if found.sessions:
        lines.append(f"  # session: [{_listed(found.sessions)}]  # By default all, as runs.")
    try:
        runs = bids.find_runs(section, root)
    except InputError as error:
        lines.append(f"  # EDIT: {_quoted(error.problems[0])}")
    people = bids.participants_table(section, root)
    if people and (labels := _label_columns(people)):
        lines.append("# Known groups only judge the clusters, and never enter the fit.")
        lines += [f"# label: {_quoted(name)}  # {_listed(groups)}" for name, groups in labels]
    tables = list(dict.fromkeys(run.events for run in runs if run.events))
    is_resting = task.lower().startswith("rest") or ("rest" in task.lower() and not tables)
    for key, what in [("tr", "repetition"), ("te", "echo")][: 1 if is_resting else 2]:
        if not all(getattr(run.timing, key) for run in runs):
            lines.append(f"# {key}:  # EDIT: the {what} time in seconds, which sidecars lack.")
    if runs and all(run.confounds for run in runs):
        usual = "motion6, wm_csf" if is_resting else "motion6"
        others = "motion24, scrub" if is_resting else "motion24, wm_csf, scrub"
        lines.append(f"confound_choice: {{strategy: [{usual}]}}  # Or {others}, ...")
    lines.append("high_pass: 128")
    if is_resting:
        return "".join(f"  {line}\n" for line in lines) + _ATLAS, _RESTING, len(found.subjects)

    if runs and not tables:
        lines.append('# events: "{participant_id}_events.tsv"  # EDIT: none were found.')
    inputs, conditions = _inputs(tables)
    data = "".join(f"  {line}\n" for line in lines + inputs) + _ROIS
    return data, _model(conditions), len(found.subjects)


def _from_parcels(root: Path, out: Path) -> tuple[str, str, int] | None:
    """For XCP-D's folder, whose series are parcellated already."""
    found, sizes = Counter[str](), dict[str, int]()
    people: set[str] = set()
    for path in sorted([*root.glob("sub-*/func/*"), *root.glob("sub-*/ses-*/func/*")]):
        if _PARCELLATED.search(path.name):
            relative = re.sub(r"sub-[^_/]+", "{participant_id}", path.relative_to(root).as_posix())
            relative = re.sub(r"ses-[^_/]+", "ses-{session}", relative)
            # Each direction of phase encoding is a run of its own.
            pattern = re.sub(r"(dir|run)-[^_/]+(_run-[^_/]+)?", r"\1-{run}", relative)
            found[pattern] += 1
            sizes.setdefault(pattern, path.stat().st_size if path.exists() else 0)
            people.add(path.relative_to(root).parts[0])
    if not found:
        return None

    def merit(pattern: str) -> tuple[bool, bool, int, bool, int]:
        """The smallest atlas of the cortex, as the largest have too many regions."""
        is_subcortical = bool(re.search("-(Tian|HCP)_", pattern))
        return (
            "rest" not in pattern,
            is_subcortical,
            -found[pattern],
            "nii" in pattern,
            sizes[pattern],
        )

    best, *others = sorted(found, key=merit)
    lines = [f"timeseries: {_path(root, out)[:-1]}/{_quoted(best)[1:]}"]
    if others:
        lines.append("# These series are left out:")
        lines += [f"#   {_quoted(one.rpartition('/')[2])}" for one in others[:MOST_LISTED]]
    lines.append("# tr: 2.0  # In seconds. EDIT if the series' sidecars lack it.")
    if (table := root / "participants.tsv").is_file():
        lines.append(f"participants: {_path(table, out)}")
    return "".join(f"  {line}\n" for line in lines), _RESTING, len(people)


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
        lines += [f"# Or {_quoted(name)}: {_listed(own, 5)}" for name, own in others[:MOST_GROUPS]]
    rest = [level for level in levels if is_rest(level)]
    task = [level for level in levels if level not in rest] or levels
    advice = (
        f"left out as rest: {_listed(rest)}" if rest and task != levels else "leave out any rest"
    )
    return [*lines, heading, f"  task: [{_listed(task)}]  # EDIT: {advice}."], task


def _label_columns(path: Path) -> list[tuple[str, list[str]]]:
    """The columns that divide the participants into a few groups, each with its groups."""
    candidates = []
    with suppress(InputError):
        table = read_participants(path).table
        for name in table.columns:
            groups = sorted(set(filter(None, table.text(name))))
            if 2 <= len(groups) <= min(MOST_GROUPS, len(table) - 1):
                candidates.append((name, groups))
    return candidates


def _model(conditions: Iterable[str]) -> str:
    return _MODEL + "".join(f"  #   {_quoted(name)}: [V1 -> V5]\n" for name in conditions)


def _choice(chosen: str, known: list[str]) -> str:
    others = [one for one in known if one != chosen]
    return _quoted(chosen) + (f"  # Or {_listed(others)}" if others else "")


def _path(path: Path, out: Path) -> str:
    """From the study file's folder, unless the two have no folder in common."""
    # A file may be a link into an annex, so only folders are resolved.
    target = path.resolve() if path.is_dir() else path.parent.resolve() / path.name
    folder = out.parent.resolve()
    if target.parts[:2] == folder.parts[:2]:
        target = Path(os.path.relpath(target, folder))
    return _quoted("./" * target.as_posix().startswith("~") + target.as_posix())


def _listed(texts: Iterable[str], most: int = MOST_LISTED) -> str:
    return abridged(list(map(_quoted, texts)), most)


def _plain(name: str) -> str:
    """Without quotes where YAML surely needs none."""
    return name if re.fullmatch(r"[A-Za-z]+_\w+", name, re.ASCII) else _quoted(name)


def _quoted(text: str) -> str:
    """On one line, so that it is safe in a comment too."""
    dumped = yaml.safe_dump(text, default_style='"', allow_unicode=True, width=math.inf)
    return dumped.rstrip("\n").replace("\u00a0", "\\_")  # The reader takes a bare one for a space.
