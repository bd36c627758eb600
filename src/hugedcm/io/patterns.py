"""Path patterns. Only the known placeholders are special; any other brace is text.

A pattern may also stand for tables that `hugedcm.io.memory` holds.
"""

import glob
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from hugedcm.core.errors import InputError
from hugedcm.io import memory
from hugedcm.io.text.cells import fold_id
from hugedcm.io.text.participants import id_spellings

_PLACEHOLDER = re.compile(r"\{(participant_id|session|run|region)\}")


def placeholders(pattern: str) -> set[str]:
    return set(_PLACEHOLDER.findall(pattern))


def fill(pattern: str, base: Path, values: Mapping[str, str]) -> Path:
    """The path for these values, with the first spelling of the id and run that exists."""
    if missing := placeholders(pattern) - values.keys():
        raise InputError(f"{pattern}: the runs have no {{{min(missing)}}} to put here")
    folder = Path() if memory.names_of(pattern) else base

    def spelt(**changes: str) -> Path:
        given = {**values, **changes}
        return folder / _PLACEHOLDER.sub(lambda match: given[match[1]], _portable(pattern))

    if _exists(plain := spelt()):
        return plain
    ids = id_spellings(values.get("participant_id", ""))
    run = values.get("run", "")
    runs = dict.fromkeys([run, fold_id(run), fold_id(run).zfill(2)])
    others = (spelt(participant_id=one, run=run) for one in ids for run in runs)
    return next((path for path in others if _exists(path)), plain)


def find(pattern: str, base: Path, participant_id: str | None = None) -> list[dict[str, str]]:
    """The placeholders' values in every file that fits, in natural order."""
    parts = _PLACEHOLDER.split(_portable(pattern))
    for spelling in id_spellings(participant_id) if participant_id else [None]:
        wildcard, expression, seen = glob.escape(parts[0]), re.escape(parts[0]), set()
        for name, text in zip(parts[1::2], parts[2::2], strict=True):
            if name == "participant_id" and spelling:
                name, text = "", spelling + text
            elif name in seen:
                expression += f"(?P={name})"
            else:
                expression += f"(?P<{name}>[^/]+?)"
            wildcard += "*" * bool(name) + glob.escape(text)
            expression += re.escape(text)
            seen.add(name)
        # Path.glob refuses absolute patterns.
        paths = memory.names_of(pattern) or glob.glob(wildcard, root_dir=base)  # noqa: PTH207
        if found := [
            match.groupdict() for path in paths if (match := re.fullmatch(expression, path))
        ]:
            order = ("participant_id", "session", "run")
            return sorted(found, key=lambda one: [natural(one.get(name, "")) for name in order])
    return []


def unclaimed(
    found: Mapping[Path, dict[str, str]], others: Iterable[str | None], base: Path
) -> dict[Path, dict[str, str]]:
    """The files that were found, with their values, less those that a study's `others` name.

    `{participant_id}.tsv` fits its other tables too, and one of participants that it does not use.
    """
    claimed = {
        fill(other, base, values)
        for other in filter(None, others)
        for values in found.values()
        if placeholders(other) <= values.keys()
    }
    real = set(map(os.path.realpath, claimed))
    return {
        path: values
        for path, values in found.items()
        if path.stem != "participants" and os.path.realpath(path) not in real
    }


def run_name(values: Mapping[str, str]) -> str:
    """Such as `ses-pre_run-2`, from the placeholders' values; empty without session and run."""
    parts = [(prefix, values.get(key)) for prefix, key in (("ses-", "session"), ("run-", "run"))]
    return "_".join(prefix + one.removeprefix(prefix) for prefix, one in parts if one)


def is_file(path: Path) -> bool:
    """Or a table in memory. Unlike `Path.is_file`, this does not raise on over-long names."""
    return bool(memory.store_of(path)) or os.path.isfile(path)  # noqa: PTH113


def _exists(path: Path) -> bool:
    return is_file(path) or os.path.isdir(path)  # noqa: PTH112


def natural(text: str) -> list[str | int]:
    """A sort key under which `run-2` comes before `run-10`."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", text))]


def _portable(pattern: str) -> str:
    return re.sub("/+", "/", os.path.expanduser(pattern.replace("\\", "/")))  # noqa: PTH111


def file_name(text: str) -> str:
    """Users' text as one harmless part of a path. Different texts give different names."""
    unsafe = r"[\x00-\x1f/\\%{}<>]|^[. ]| $"
    return re.sub(unsafe, lambda match: f"%{ord(match[0]):02X}", text)
