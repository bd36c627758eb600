"""What `hugedcm init` writes for regression DCM: from XCP-D or BIDS, or for tables."""

import re
from collections import Counter
from pathlib import Path

from hugedcm.core.errors import InputError
from hugedcm.models.fmri.template import bids_draft
from hugedcm.models.template import (
    MOST_LISTED,
    PEOPLE,
    StudyDraft,
    people_lines,
    quoted,
    quoted_path,
)

TITLE = "Regression DCM, for resting state and whole-brain networks."
OUTRANKS_DEFAULT = True  # The model for task fMRI would take these images too.

_TABLES = (
    "# EDIT: a table for each subject, with a column for each region and a row for each scan.",
    'timeseries: "timeseries/{participant_id}.tsv"  # It may also hold {session} and {run}.',
    '# confounds: "confounds/{participant_id}.tsv"',
    '# events: "events/{participant_id}.tsv"  # For a task: onset, duration and trial_type.',
    *PEOPLE,
    "tr: 2.0  # EDIT: the repetition time in seconds.",
)
_ATLAS = (
    "atlas: atlas_dseg.nii.gz  # EDIT: an image of labels in the runs' space. Each is a region.",
    "# atlas_labels: atlas_dseg.tsv  # Columns index, name and network. By default beside it.",
)
_MODEL = """\
model:
  connections: all  # Or a list such as [V1 -> V5], or {mask: streamlines.tsv}.
  # regions: [V1, V5]  # By default all.
"""
_PARCELLATED = re.compile(r"_(?:seg|atlas)-([^_]+)_(?:.*_)?timeseries\.(?:tsv|ptseries\.nii)$")


def recognises(source: Path) -> bool:
    """XCP-D's folder, or a BIDS folder without a task."""
    try:
        return bool(_parcellated(source)) or bids_draft(source, source, needs_task=True).is_resting
    except InputError:
        return False


def draft(source: Path | None, out: Path) -> StudyDraft:
    if source is None:
        return StudyDraft(TITLE, _TABLES, _MODEL)
    if paths := _parcellated(source):
        return _from_parcels(source, paths, out)
    found = bids_draft(source, out, needs_task=False)
    return StudyDraft(TITLE, [*found.lines, *_ATLAS], _MODEL, found.subjects)


def _parcellated(root: Path) -> list[Path]:
    paths = [*root.glob("sub-*/func/*"), *root.glob("sub-*/ses-*/func/*")]
    return sorted(path for path in paths if _PARCELLATED.search(path.name))


def _from_parcels(root: Path, paths: list[Path], out: Path) -> StudyDraft:
    found, sizes = Counter[str](), dict[str, int]()
    for path in paths:
        relative = re.sub(r"sub-[^_/]+", "{participant_id}", path.relative_to(root).as_posix())
        relative = re.sub(r"ses-[^_/]+", "ses-{session}", relative)
        # Each direction of phase encoding is a run of its own.
        pattern = re.sub(r"(dir|run)-[^_/]+(_run-[^_/]+)?", r"\1-{run}", relative)
        found[pattern] += 1
        sizes.setdefault(pattern, path.stat().st_size if path.exists() else 0)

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
    lines = [f"timeseries: {quoted_path(root, out, best)}"]
    if others:
        lines.append("# These series are left out:")
        lines += [f"#   {quoted(one.rpartition('/')[2])}" for one in others[:MOST_LISTED]]
    lines.append("# tr: 2.0  # In seconds. EDIT if the series' sidecars lack it.")
    people = {path.relative_to(root).parts[0] for path in paths}
    return StudyDraft(TITLE, lines + people_lines(root, out), _MODEL, len(people))
