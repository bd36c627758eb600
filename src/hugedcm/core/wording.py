"""Counts, ranges and lists in words, for messages and reports."""

import difflib
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], last: str = "and", most: int = 20) -> str:
    words = [str(item) for item in items]
    if len(words) > most:
        words[most:] = [f"{len(words) - most:,} more"]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def abridged(items: Sequence[str], most: int) -> str:
    """`a, b, ...` where there are more than `most`."""
    return ", ".join(items[:most]) + ", ..." * (len(items) > most)


def span(values: ArrayLike) -> str:
    """`2`, or `2 to 3.5` where the values differ."""
    return " to ".join(dict.fromkeys(f"{end:.6g}" for end in (np.min(values), np.max(values))))


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or all of them."""
    by_folded = {name.casefold(): name for name in known}
    nearest = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    if nearest:
        return f"did you mean '{by_folded[nearest[0]]}'?"
    return f"known: {abridged(list(by_folded.values()), 30)}"
