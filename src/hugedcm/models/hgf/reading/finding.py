"""Finding the files of trials. None is read here."""

import logging
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from hugedcm.core.errors import InputError
from hugedcm.core.wording import suggestion
from hugedcm.io import patterns
from hugedcm.io.images.bids_layout import BidsFile, parse_name, unpadded
from hugedcm.models.hgf.sections import BehaviourBids, TrialData

logger = logging.getLogger(__name__)

# Where BIDS keeps trials, from the most likely: the folder, and the suffix of the name.
_BIDS_PLACES = (
    ("beh", "beh"),
    *((one, "events") for one in ("beh", "func", "eeg", "meg", "ieeg", "nirs")),
)


@dataclass(frozen=True)
class TrialFile:
    path: Path
    participant_id: str = ""  # Empty for a long table, whose rows say whose they are.
    session: str = ""
    run: str = ""


def participants_table(data: TrialData, base: Path) -> Path | None:
    """The study's, or else that of its BIDS dataset."""
    if table := data.table_file(base):
        return table
    own = data.bids and patterns.fill(data.bids.root, base, {}) / "participants.tsv"
    return own if own and os.path.lexists(own) else None


def trial_files(data: TrialData, study_file: Path) -> list[TrialFile]:
    """In natural order of participants, sessions and runs."""
    base = study_file.parent
    if data.bids:
        return list(_bids_files(data.bids, patterns.fill(data.bids.root, base, {})))
    # PsychoPy ends each name with the time, which nobody can foresee.
    pattern = (data.trials or "").replace("*", "{run}", 1)
    if not patterns.placeholders(pattern):
        return [TrialFile(patterns.fill(pattern, base, {}))]
    has_both = all(one in (data.trials or "") for one in ("*", "{run}"))
    if has_both or "*" in pattern or "region" in patterns.placeholders(pattern):
        allowed = "{participant_id}, {session}, and either {run} or one *"
        raise InputError(f"{study_file}: data.trials may hold {allowed}")
    found = {patterns.fill(pattern, base, one): one for one in patterns.find(pattern, base)}
    if files := patterns.unclaimed(found, [data.participants], base):
        return [TrialFile(path, **values) for path, values in files.items()]
    raise InputError(f"{study_file}: no file fits data.trials, '{data.trials}'")


def _bids_files(section: BehaviourBids, root: Path) -> Iterator[TrialFile]:
    if not root.is_dir():
        raise InputError(f"{root}: no such folder")
    files = [file for place in _BIDS_PLACES for file in _tables_in(root, *place)]
    task, tasks = section.task.removeprefix("task-"), {file.entities["task"] for file in files}
    if task not in tasks:
        hint = suggestion(task, tasks) if tasks else "it needs sub-*/beh/sub-*_task-*_beh.tsv"
        raise InputError(f"{root}: has no trials of the task '{task}'; {hint}")
    for entity, wanted in ("task", [task]), ("ses", section.session), ("run", section.run):
        labels = {unpadded(one.removeprefix(f"{entity}-")) for one in wanted or ()}
        files = [f for f in files if not wanted or unpadded(f.entities.get(entity, "")) in labels]
    if not files:
        raise InputError(f"{root}: no file of the task has the session and run of data.bids")
    places: dict[tuple[str, str], BidsFile] = {}  # The first file of each person's session.
    for file in files:
        places.setdefault((file.entities["sub"], file.entities.get("ses", "")), file)
    for file in sorted(files, key=lambda one: patterns.natural(one.name)):
        own = dict(file.entities)
        subject, session, _ = own.pop("sub"), own.pop("ses", ""), own.pop("task")
        if ((first := places[subject, session]).folder, first.suffix) != (file.folder, file.suffix):
            logger.warning("%s: is passed over, as the session has %s", file.path, first.name)
            continue
        run = "_".join(filter(None, [own.pop("run", ""), *map("-".join, own.items())]))
        yield TrialFile(file.path, f"sub-{subject}", session, run)


def _tables_in(root: Path, folder: str, suffix: str) -> Iterator[BidsFile]:
    for level in "sub-*", "sub-*/ses-*":
        for path in root.glob(f"{level}/{folder}/sub-*_{suffix}.tsv*"):
            file = parse_name(path.parent, path.name)
            if file and "task" in file.entities and file.extension in ("tsv", "tsv.gz"):
                yield file
