"""Printing errors and warnings, so that what many runs share is said once."""

import re
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TextIO

from hugedcm.core.notices import EXAMPLES

WIDEST = 100
MOST_NAMED = 5
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_PATH = re.compile(r"\S*[/\\]\S*|\S+\.(?:tsv|csv|txt|xlsx|json|mat|nii|gz|img|hdr|fif)\b")
_NUMBER = re.compile(r"(?<![\w'])-?\d[\d.,]*(?![\w'])")  # Not within a name.
_LEFT_OUT = re.compile(r"\.\.\. and (\d+) more like this")


def printable(text: str) -> str:
    """An id or a cell of a table must not steer the terminal."""
    return _CONTROL.sub("?", text)


def say(text: str, stream: TextIO | None = None, wrap: bool = True) -> None:
    """Print a paragraph. A terminal gets it broken between words, and a file as one line."""
    stream, text = stream or sys.stdout, printable(text)
    if wrap and stream.isatty() and "\n" not in text:
        text = textwrap.fill(
            text,
            min(shutil.get_terminal_size().columns, WIDEST),
            subsequent_indent="  " * text.startswith(("- ", "  ", "error: ", "warning: ")),
            break_long_words=False,
            break_on_hyphens=False,
        )
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def tell_errors(problems: Iterable[str], in_full: bool = False) -> None:
    """Problems that differ only in whose they are take one line, and another for the names."""
    for (first, *others), likeness in _shared(list(dict.fromkeys(problems)), in_full):
        say(f"error: {first}", sys.stderr)
        if len(others) > 1:
            named = "; ".join(map(_owner, others[:MOST_NAMED]))
            rest = "; ... (--verbose lists all)" * (len(others) > MOST_NAMED)
            say(f"  {likeness} for {len(others):,} more: {named}{rest}", sys.stderr)
        elif others:
            say(f"error: {others[0]}", sys.stderr)


def _shared(problems: list[str], in_full: bool) -> Iterator[tuple[list[str], str]]:
    """Problems that differ in their numbers too are joined only if many have them."""
    for alike in _grouped(problems, str if in_full else _kind):
        same = _grouped(alike, _cause)
        if len(same) > 1 and len({*map(_owner, alike)}) > MOST_NAMED:
            yield alike, "Likewise, with their own numbers,"
        else:
            yield from ((group, "The same") for group in same)


def _grouped(texts: Iterable[str], key: Callable[[str], str]) -> list[list[str]]:
    groups: dict[str, list[str]] = {}
    for text in texts:
        groups.setdefault(key(text), []).append(text)
    return list(groups.values())


def _owner(problem: str) -> str:
    return problem.partition(": ")[0]


def _kind(problem: str) -> str:
    return _NUMBER.sub("#", _cause(problem))


def _cause(problem: str) -> str:
    """A problem that reads `whose: what`, without its owner, even in the names of files."""
    owner, _, rest = problem.partition(": ")
    if not rest:
        return problem
    # Of `sub-a, run-1`, or of the path `sub-a/sub-a_bold.nii`.
    own_words = "|".join(map(re.escape, re.findall(r"[^\W_]+", owner)))
    owned = re.compile(rf"(?<![^\W_])(?:{own_words})(?![^\W_])|\d+")
    return "of anyone: " + _PATH.sub(lambda path: owned.sub("#", path[0]), rest)


def condensed(warnings: Iterable[str]) -> list[str]:
    """The first warning of each kind, with the number of the others.

    They are alike whatever their numbers, and may come from `Notices.brief`.
    """
    counted: list[tuple[str, int]] = []
    for text in warnings:
        if (left_out := _LEFT_OUT.fullmatch(text)) and len(counted) >= EXAMPLES:
            counted[-EXAMPLES:] = [(counted[-EXAMPLES][0], EXAMPLES + int(left_out[1]))]
        else:
            counted.append((text, 1))
    counts = dict(counted)
    totals = {alike[0]: sum(counts[one] for one in alike) for alike in _grouped(counts, _kind)}
    return [
        text + f" (and {total - 1:,} more like this)" * (total > 1)
        for text, total in totals.items()
    ]


def tell_warnings(warnings: Sequence[str], in_full: bool = False) -> None:
    for text in warnings if in_full else condensed(warnings):
        say(f"warning: {text}", sys.stderr)
