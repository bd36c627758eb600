"""Whose each row of a GCM is. SPM stores no ids, so they come from the names of files."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from hugedcm.core.errors import InputError
from hugedcm.core.wording import abridged
from hugedcm.io.matlab.variables import Struct
from hugedcm.io.text.cells import fold, fold_id
from hugedcm.models.fmri.spm.gcm import GcmColumn

logger = logging.getLogger(__name__)

ID_FIELDS = ("name", "participant_id")
PARTICIPANT_PATTERNS = (
    r"sub-[a-z]+[-_]\d{2,}|sub-[a-z0-9]+",  # sub-HC_01 is not BIDS, but common
    r"(?:participant|subject|subj|sub)[-_]?\d+",
    r"[sp]\d{2,}",  # with one digit, "s1" is as often a session
)
FOLDERS_SEARCHED_FOR_AN_ID = 4
MOST_WORDS_OF_AN_ID = 6
_RUN_NUMBER = re.compile(r"(?<![a-z])(run|ses|sess|session)[-_ ]?\d+|(?<![a-z])ses-[a-z]+", re.I)
_REMEDY = "give data.participants, with a row for each subject in the order of the GCM"


class Clues(NamedTuple):
    guess: str
    """The id that the row seems to have, or nothing."""
    place: str
    """Its file, or the name of its struct."""


def gcm_participants(gcm: GcmColumn, listed: Sequence[str] | None) -> list[str]:
    """Whose each row is, in a GCM that was loaded with `ID_FIELDS`."""
    return participants_of_rows(gcm.path, [_clues(gcm, row) for row in range(len(gcm))], listed)


def _clues(gcm: GcmColumn, row: int) -> Clues:
    """A faulty row is not refused here, since the study may leave its subject out."""
    name = gcm.file_name(row)
    file = gcm.path.parent / name.strip().replace("\\", "/") if name else None
    with suppress(InputError):
        if not (file := gcm.file(row)):
            dcm = gcm.struct(row)
            return Clues(_id_in_struct(dcm), dcm.text("name"))
        if not _id_in_path(file):  # A DCM that was copied keeps the other's name.
            return Clues(_id_in_struct(Struct.load(file, "DCM", ID_FIELDS)), str(file))
    return Clues(_id_in_path(file), str(file)) if file else Clues("", "")


def _id_in_path(file: Path) -> str:
    folders = file.absolute().parents[:FOLDERS_SEARCHED_FOR_AN_ID]
    return _guessed_id([file.stem, *(folder.name for folder in folders)])


def _id_in_struct(dcm: Struct) -> str:
    return dcm.text("participant_id") or _guessed_id([dcm.text("name")])


def _guessed_id(texts: Sequence[str]) -> str:
    """An id such as `sub-01`, `subject_3` or `s07`, or nothing. Earlier texts are trusted more."""
    for pattern in PARTICIPANT_PATTERNS:
        for text in texts:
            if found := re.search(rf"(?<![a-z0-9]){pattern}(?![a-z0-9])", text, re.IGNORECASE):
                return found.group()
    return ""


def participants_of_rows(
    gcm: Path, rows: Sequence[Clues], listed: Sequence[str] | None
) -> list[str]:
    """An id for each row. `listed` are those of the participants table, if there is one."""
    by_id = defaultdict(list)
    for row in rows:
        by_id[fold_id(row.guess)].append(row)
    repeats = [own for own in by_id.values() if len(own) > 1]
    are_runs = all(map(_differ_in_run_numbers, repeats))
    is_named = "" not in by_id and (len(by_id) > 1 or are_runs)
    if listed is None and not is_named:
        message = "%s: its rows have no ids that tell them apart, and are called sub-01 onwards; %s"
        logger.warning(message, gcm, _REMEDY)
        return [f"sub-{number:02d}" for number in range(1, len(rows) + 1)]
    if listed is None:
        for own in repeats:
            _refuse_namesakes(gcm, own, [one[0].guess for one in by_id.values()])
        if compound := [row.guess for row in rows if re.search(r"(?i)^sub-.+[-_]", row.guess)]:
            message = "%s: %s are taken as subjects; if the number is a run's, write it as _run-01"
            logger.warning(message, gcm, abridged(compound, 6))
        return _as_guessed(gcm, rows, repeats)

    known = set(map(fold_id, listed))
    if is_named and are_runs and by_id.keys() <= known:
        return _as_guessed(gcm, rows, repeats)
    if found := _found_in_places(rows, listed):
        return found
    if is_named and known & by_id.keys() and (are_runs or len(listed) != len(rows)):
        return _as_guessed(gcm, rows, repeats)
    return _in_order(gcm, rows, listed, {key for key, own in by_id.items() if len(own) == 1})


def _differ_in_run_numbers(rows: Sequence[Clues]) -> bool:
    places = {row.place for row in rows}
    return len(places) == len(rows) and len({_RUN_NUMBER.sub("", one) for one in places}) == 1


def _refuse_namesakes(gcm: Path, rows: Sequence[Clues], guesses: Sequence[str]) -> None:
    """Rows of one id may be two people if their paths part before the id ends."""

    def home(row: Clues) -> str:
        before, found, after = row.place.partition(row.guess)
        # Of a folder the whole name counts; a file's goes on to name the model or the run.
        rest = after.partition("/")[0] if "/" in after else re.split(r"[^\d_-]", after)[0]
        return _RUN_NUMBER.sub("", before + found + rest).rstrip("_-") if found else ""

    for row in rows:
        if home(row) != home(rows[0]):
            raise InputError(
                f"{gcm}: the ids guessed for its rows are {abridged(guesses, 10)}, but "
                f"{rows[0].place} and {row.place} may be two people or two runs of "
                f"'{row.guess}'; {_REMEDY}"
            )


def _as_guessed(gcm: Path, rows: Sequence[Clues], repeats: Sequence[list[Clues]]) -> list[str]:
    if repeats:
        counts = abridged([f"{own[0].guess} ({len(own)} rows)" for own in repeats], 5)
        logger.warning(
            "%s: rows with the same id are taken as runs of one subject: %s; if they are not, %s",
            *(gcm, counts, _REMEDY),
        )
    return [row.guess for row in rows]


def _words(text: str) -> tuple[str, ...]:
    return tuple(word for word in re.findall(r"[^\W_]+", fold(text)) if word != "sub")


def _found_in_places(rows: Sequence[Clues], listed: Sequence[str]) -> list[str] | None:
    """The listed id in each row's place, if each has one of its own."""
    by_words = {_words(one): one for one in listed}
    if len(by_words) < len(listed):
        return None
    found = []
    for row in rows:
        words = _words(row.place)
        for length in range(MOST_WORDS_OF_AN_ID, 0, -1):
            phrases = {words[start : start + length] for start in range(len(words) - length + 1)}
            # A short number in a path is as often a model's or a session's.
            if ids := [by_words[one] for one in phrases if one in by_words and not _is_short(one)]:
                break
        if len(ids) != 1:
            return None
        found += ids
    return found if len(set(found)) == len(rows) else None


def _is_short(words: Sequence[str]) -> bool:
    return bool(re.fullmatch(r"\d{0,2}", "".join(words)))


def _in_order(
    gcm: Path, rows: Sequence[Clues], listed: Sequence[str], unique: set[str]
) -> list[str]:
    """`unique` are the folded ids that only one row has."""
    if len(listed) != len(rows):
        raise InputError(
            f"{gcm}: its {len(rows)} rows do not each name a participant, and cannot be "
            f"matched in order with the {len(listed)} rows of the participants table"
        )
    sure = unique & set(map(fold_id, listed))
    for number, (row, one) in enumerate(zip(rows, listed, strict=True), start=1):
        if fold_id(row.guess) in sure and fold_id(row.guess) != fold_id(one):
            raise InputError(
                f"{gcm}: not all rows have an id of their own, so they go in the order of the "
                f"participants table; but row {number} is '{row.guess}' here and '{one}' there; "
                "reorder the table, or rename the files"
            )
    logger.warning(
        "%s: its rows are matched in order with those of the participants table, so '%s' is %s",
        *(gcm, listed[-1], rows[-1].place or f"row {len(rows)}"),
    )
    return list(listed)
