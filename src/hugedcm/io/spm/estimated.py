"""Finding and reading a study's estimated DCMs, of any kind, with or without their data."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hugedcm.errors import InputError, Problems
from hugedcm.io import patterns
from hugedcm.io.locating import _chosen, locate
from hugedcm.io.sources import RunSource, Sources, SubjectSource
from hugedcm.io.spm.dcm import FOLDERS_SEARCHED_FOR_AN_ID
from hugedcm.io.spm.densities import DENSITY_FIELDS, Densities, densities_of
from hugedcm.io.spm.gcm import _locate
from hugedcm.io.spm.matlab import Cells, Struct, load_variable
from hugedcm.io.spm.names import guess_participant
from hugedcm.io.text.cells import fold_id
from hugedcm.io.text.participants import read_participants
from hugedcm.study.data import Data
from hugedcm.study.document import Study
from hugedcm.wording import abridged

logger = logging.getLogger(__name__)

# A v7.3 struct array loses its length unless some field that it has is loaded.
ID_FIELDS = ("name", "participant_id", "Ep.A")
RUN_OR_SESSION = re.compile(r"(run|ses|sess|session)[-_]?[a-z]*\d*", re.IGNORECASE)
SUBJECTS_BETWEEN_REPORTS = 50


def locate_estimates(data: Data, study_file: Path) -> Sources:
    """The subjects and their runs. A run has a `gcm_row` if the GCM holds its struct."""
    study, problems = Study.model_construct(name="", data=data).at(study_file), Problems()
    if data.gcm:
        sources = _gcm_sources(study, patterns.fill(data.gcm, study_file.parent, {}), problems)
    elif data.dcm:
        sources = locate(study, problems)
    else:
        raise InputError(f"{study_file}: data: SPM's estimates need 'gcm' or 'dcm'")
    problems.raise_any()
    return sources


def read_estimates(sources: Sources) -> dict[str, list[Densities]]:
    """Each subject's runs, reporting the problems of all subjects together."""
    gcms = {run.signal for run in sources.runs if run.gcm_row is not None}
    rows = {path: list(_rows(path, DENSITY_FIELDS).items()) for path in gcms}
    estimates, problems = defaultdict(list), Problems()
    for number, subject in enumerate(sources.subjects, 1):
        for run in subject.runs:
            with problems.gather(subject.id):
                if run.gcm_row is None:
                    dcm = Struct.load(run.signal, "DCM", DENSITY_FIELDS)
                else:
                    dcm = _struct(*rows[run.signal][run.gcm_row])
                estimates[subject.id].append(densities_of(dcm))
        if number % SUBJECTS_BETWEEN_REPORTS == 0:
            logger.info("read the estimates of %d of %d subjects", number, len(sources.subjects))
    problems.raise_any()
    return dict(estimates)


def _rows(path: Path, fields: Iterable[str]) -> dict[str, Any]:
    """The first column's entries, under their places in the file.

    A lone row is read as subjects, since there is nothing to cluster in one subject's models.
    """
    # `GCM{i} = load(file)` leaves each struct one level down.
    gcm = load_variable(path, "GCM", [*fields, *(f"DCM.{field}" for field in fields)], column=0)
    if isinstance(gcm, dict | str):
        gcm = Cells([gcm], (1, 1))
    if not isinstance(gcm, Cells) or not gcm or len(gcm.shape) != 2:
        raise InputError(f"{path}: GCM should be a subjects x models cell array, and not empty")
    place, entries = "row", gcm[: gcm.shape[0]]
    if gcm.shape[0] == 1 < len(gcm):
        logger.warning("%s: has one row, whose columns are read as subjects", path)
        place, entries = "column", gcm[:]
    entries = [one[0] if isinstance(one, Cells) and len(one) == 1 else one for one in entries]
    return {f"{path}, {place} {number}": entry for number, entry in enumerate(entries, 1)}


def _struct(source: str, entry: Any) -> Struct:
    if not isinstance(entry, dict):
        raise InputError(f"{source}: holds neither a DCM struct nor a file name (as a char array)")
    return Struct(entry.get("DCM", entry), source, "DCM")


def _gcm_sources(study: Study, path: Path, problems: Problems) -> Sources:
    data, rows = study.data, _rows(path, ID_FIELDS)
    table = patterns.fill(data.participants, study.file.parent, {}) if data.participants else None
    people = read_participants(table, data.id_column, data.label) if table else None
    file_names = [entry for entry in rows.values() if isinstance(entry, str) and entry]
    clues = [_clue(source, entry, file_names, path) for source, entry in rows.items()]
    ids = _participants(path, clues, people.ids if people else None)
    own_rows = defaultdict(list)
    for row, (one, (source, entry)) in enumerate(zip(ids, rows.items(), strict=True)):
        own_rows[fold_id(one)].append((row, source, entry))

    subjects = []
    for one in _chosen(study, {fold_id(one): one for one in ids}, people):
        if not own_rows[fold_id(one)]:
            problems.found.append(f"{one}: has no row in {path}; list it in data.exclude")
        runs = []
        for row, source, entry in own_rows[fold_id(one)]:
            with problems.gather(f"{one}: {source}"):
                if isinstance(entry, str) and entry:
                    runs.append(RunSource(one, str(row), _locate(entry, file_names, path)))
                else:
                    runs.append(RunSource(one, str(row), path, gcm_row=row))
        listed = people.ids.index(one) if people else 0
        label = people.labels[listed] if people and people.labels else None
        traits = people.traits[listed] if people else {}
        subjects.append(SubjectSource(one, tuple(runs), label, traits))
    return Sources(tuple(subjects), (*filter(None, [table]), path))


def _clue(source: str, entry: Any, file_names: Sequence[str], path: Path) -> tuple[str | None, str]:
    """The id that a row gives, and the name that it comes from.

    A faulty row is not refused here, since the study may leave its subject out.
    """
    with suppress(InputError):
        if isinstance(entry, str) and entry:
            # A DCM that was copied from another subject's keeps that name, so its path comes first.
            parts = re.split(r"[/\\]", entry.strip().removesuffix(".mat"))[::-1]
            if found := guess_participant(parts[: 1 + FOLDERS_SEARCHED_FOR_AN_ID]):
                return found, entry
            dcm = Struct.load(_locate(entry, file_names, path), "DCM", ID_FIELDS)
        else:
            dcm = _struct(source, entry)
        if stated := dcm.text("participant_id"):
            return stated, stated
        return guess_participant([dcm.text("name")]), dcm.text("name")
    return None, ""


def _participants(
    path: Path, clues: Sequence[tuple[str | None, str]], listed: Sequence[str] | None
) -> list[str]:
    """Whose each row is: by the ids in the rows if all have one, and else by position."""
    guesses = [guess or "" for guess, _ in clues]
    folded = set(map(fold_id, guesses))
    named = all(guesses) and (len(folded) > 1 or len(guesses) == 1)
    if named and (listed is None or folded & set(map(fold_id, listed))):
        first: dict[str, str] = {}
        for guess, (_, name) in zip(guesses, clues, strict=True):
            other = first.setdefault(fold_id(guess), name)
            if RUN_OR_SESSION.sub("", other) != RUN_OR_SESSION.sub("", name):
                raise InputError(
                    f"{path}: {other} and {name} both seem to be {guess}, but differ in more than "
                    "a run or session; give data.participants with other ids, in the rows' order, "
                    "or name the files in data.dcm"
                )
        if repeated := [one for one, count in Counter(guesses).items() if count > 1]:
            message = "%s: rows with the same id are taken as runs of one subject (%s)"
            logger.warning(message, path, abridged(repeated, 5))
        return guesses
    if listed is None:
        return [f"sub-{row:02d}" for row in range(1, len(guesses) + 1)]
    if len(listed) != len(guesses):
        raise InputError(
            f"{path}: its {len(guesses)} rows do not all name a participant, and cannot be "
            f"matched in order with the {len(listed)} rows of the participants table"
        )
    if any(fold_id(g) != fold_id(one) for g, one in zip(guesses, listed, strict=True)):
        logger.warning("%s: its rows are matched in order with the participants table's", path)
    return list(listed)
