"""A commented study file to start from.

Each model's part is in `models/<kind>/template.py`. Its `draft(source, out)` gives a `StudyDraft`,
or raises `InputError`. Its `recognises(source)` says whether to try it when no model is named.
"""

import importlib
import importlib.util
import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType

import yaml

from hugedcm.core.errors import InputError
from hugedcm.core.notices import noticing
from hugedcm.core.wording import abridged, counted, listed, suggestion
from hugedcm.io import patterns
from hugedcm.io.atomic import write_new
from hugedcm.io.text.participants import read_participants
from hugedcm.models.study import BaseStudy, own_kinds

DEFAULT_KIND = BaseStudy.model_fields["subject_model"].default
MOST_GROUPS = 6  # A column with more values is not offered as a label.
MOST_LISTED = 40
DEEPEST_FOLDER = 3  # As in sub-01/ses-1/eeg.

PEOPLE = (
    "# participants: participants.tsv  # By default, everyone who has files.",
    "# label: group  # Its column of known groups, which only judge the clusters.",
)
_STUDY = """\
# A study for hugedcm. Paths are relative to this file.
# Validate it with `hugedcm check`, and run it with `hugedcm run`.
# name: my_study  # The folder of results; by default this file's name.
subject_model: {kind}  # {title}

data:
{data}  # exclude: [sub-07]

{model}
inversion:
  {clusters}  # The numbers of subgroups to compare.
  restarts: 10
  seed: 0
"""


@dataclass(frozen=True)
class StudyDraft:
    title: str  # The model, in a few words.
    data: Sequence[str]  # The lines of that section, without their indent.
    model: str  # That section, whole.
    subjects: int | None = None  # How many were found.


def write_template(source: Path | None, out: Path, kind: str | None = None) -> str:
    """Write a study file for this kind of model, or else for one that suits. Gives the kind."""
    kinds = [one for one in own_kinds() if importlib.util.find_spec(_module_name(one))]
    if kind and kind not in kinds:
        raise InputError(f"--model: there is no template for '{kind}'; {suggestion(kind, kinds)}")
    if source:
        source.stat()
    with noticing():  # `hugedcm check` shows the warnings, once the study is complete.
        try:
            kind, draft = _first_draft([kind] if kind else _guesses(source, kinds), source, out)
        except InputError as error:
            if not (source and source.is_dir()):
                raise
            hint = f"for other files, run `hugedcm init --model {kind or 'MODEL'}` without a folder"
            choice = f"; MODEL is {listed(kinds, 'or')}" * (not kind)
            raise InputError(*error.problems, hint + choice) from None
    counts = list(range(1, min(draft.subjects or 3, 3) + 1))
    text = _STUDY.format(
        kind=kind,
        title=draft.title,
        data="".join(f"  {line}\n" for line in draft.data),
        model=draft.model,
        clusters="# " * (source is None) + f"clusters: {counts}",
    )
    write_new({out: text})
    return kind


def _module_name(kind: str) -> str:
    return f"{__package__}.{kind}.template"


def _module(kind: str) -> ModuleType:
    return importlib.import_module(_module_name(kind))


def _guesses(source: Path | None, kinds: Sequence[str]) -> Iterator[str]:
    """The default comes first, but for models that set `OUTRANKS_DEFAULT`."""

    def place(kind: str) -> tuple[bool, bool]:
        return not getattr(_module(kind), "OUTRANKS_DEFAULT", False), kind != DEFAULT_KIND

    for kind in sorted(kinds, key=place):
        recognises = getattr(_module(kind), "recognises", None)
        if kind == DEFAULT_KIND or (source and recognises and recognises(source)):
            yield kind


def _first_draft(kinds: Iterable[str], source: Path | None, out: Path) -> tuple[str, StudyDraft]:
    """If no model takes the source, the first refusal stands."""
    refusals: list[InputError] = []
    for kind in kinds:
        try:
            draft = _module(kind).draft(source, out)
        except InputError as refusal:
            refusals.append(refusal)
            continue
        if refusals and source and source.suffix.lower() == ".mat":
            why = f"# Our DCM cannot be fitted to these: {quoted(refusals[0].problems[0])}\n"
            draft = replace(draft, model=why + draft.model)
        return kind, draft
    raise refusals[0]


@dataclass(frozen=True)
class FilesOfSubjects:
    pattern: str  # Relative to the folder, with {participant_id}.
    ids: Sequence[str]
    first: Path

    def line(self, key: str, root: Path, out: Path) -> str:
        whose = f"{counted(len(self.ids), 'subject')}: {quoted_list(self.ids, 3)}"
        return f"{key}: {quoted_path(root, out, self.pattern)}  # {whose}"


def files_of_subjects(root: Path, name: str) -> FilesOfSubjects | None:
    """The files whose names fit this glob: all in the folder, or in a folder for each subject."""
    for depth in range(DEEPEST_FOLDER + 1):
        paths = [
            path.relative_to(root).as_posix()
            for path in sorted(root.glob("*/" * depth + name))
            if path.stem != "participants" and not path.name.startswith(".")
        ]
        if not paths:
            continue
        pattern = _pattern_of_folders(paths) if depth else _pattern_of_names(paths, name)
        ids = [one["participant_id"] for one in patterns.find(pattern, root)]
        if ids := [one for one in ids if one != "participants"]:
            first = patterns.fill(pattern, root, {"participant_id": ids[0]})
            return FilesOfSubjects(pattern, ids, first)
    return None


def _pattern_of_folders(paths: Sequence[str]) -> str:
    """The commonest, where each path begins with its subject's folder."""
    own = (rf"(?<![^\W_]){re.escape(path.partition('/')[0])}(?![^\W_])" for path in paths)
    found = Counter(re.sub(a, "{participant_id}", b) for a, b in zip(own, paths, strict=True))
    return found.most_common(1)[0][0]


def _pattern_of_names(names: Sequence[str], glob: str) -> str:
    """The id is what precedes the whole words that all names end in."""
    ending = os.path.commonprefix([name[::-1] for name in names])[::-1]  # noqa: RUF071
    if len(names) == 1:
        ending = ending[-len(glob.lstrip("*")) :]
    return "{participant_id}" + re.sub(r"^[^-_.]*", "", ending)


def people_lines(root: Path, out: Path) -> list[str]:
    """The keys for the folder's table of participants, if it has one."""
    table = root / "participants.tsv"
    if not table.is_file():
        return list(PEOPLE)
    return [f"participants: {quoted_path(table, out)}", *label_lines(table)]


def label_lines(path: Path) -> list[str]:
    """Offers the columns that divide the participants into a few groups."""
    lines = []
    with suppress(InputError):
        table = read_participants(path).table
        for name in table.columns:
            groups = sorted(set(filter(None, table.text(name))))
            if 2 <= len(groups) <= min(MOST_GROUPS, len(table) - 1):
                lines.append(f"# label: {quoted(name)}  # {quoted_list(groups)}")
    heading = "# Known groups only judge the clusters, and never enter the fit."
    return [heading, *lines] if lines else []


def choice(chosen: str, known: Iterable[str]) -> str:
    others = [one for one in known if one != chosen]
    return quoted(chosen) + (f"  # Or {quoted_list(others)}" if others else "")


def quoted_path(path: Path, out: Path, below: str = "") -> str:
    """From the study file's folder, unless the two have no folder in common."""
    # A file may be a link into an annex, so only folders are resolved.
    target = path.resolve() if path.is_dir() else path.parent.resolve() / path.name
    folder = out.parent.resolve()
    if target.parts[:2] == folder.parts[:2]:
        target = Path(os.path.relpath(target, folder))
    text = (target / below).as_posix()
    return quoted("./" * text.startswith("~") + text)


def quoted_list(texts: Iterable[str], most: int = MOST_LISTED) -> str:
    return abridged(list(map(quoted, texts)), most)


def quoted(text: str) -> str:
    """On one line, so that it is safe in a comment too."""
    dumped = yaml.safe_dump(text, default_style='"', allow_unicode=True, width=math.inf)
    return dumped.rstrip("\n").replace("\u00a0", "\\_")  # The reader takes a bare one for a space.
