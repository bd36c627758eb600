"""Numbers, lists and parameters in words."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from hugedcm.dcm.model import Model
from hugedcm.plots.style import arrows
from hugedcm.workflow.report.blocks import Listing, Picture

MOST_ROWS = 30
Blocks = list[str | Picture | Listing]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[object], last: str = "and", most: int = 20) -> str:
    words = [str(item) for item in items]
    if len(words) > most:
        words[most:] = [f"{len(words) - most:,} more"]
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def number(value: float, digits: int = 2) -> str:
    return f"{value:z,.{digits}f}".replace("-", "\N{MINUS SIGN}")


def interval(mean: float, lower: float, upper: float) -> str:
    """With enough digits to show the interval's width."""
    digits = int(np.clip(1 - np.floor(np.log10(max(upper - lower, 1e-9))), 2, 6))
    return f"{number(mean, digits)} ({number(lower, digits)} to {number(upper, digits)})"


def span(values: ArrayLike) -> str:
    """`2`, or `2 to 3.5` where the values differ."""
    return " to ".join(dict.fromkeys(f"{end:.6g}" for end in (np.min(values), np.max(values))))


def capped(header: Sequence[str], rows: Sequence[Sequence[str]], caption: str) -> Listing:
    if len(rows) > MOST_ROWS:
        caption += f" The first {MOST_ROWS} of {len(rows):,} rows are shown."
    return Listing(header, rows[:MOST_ROWS], caption)


def meanings(model: Model) -> dict[str, str]:
    """What each connectivity parameter is, by its name."""
    texts = {}
    for one in model.network.couplings:
        link = f"the connection from {one.source} to {one.target}"
        if one.is_self_connection:
            link = f"the self-{'inhibition' if model.log_self else 'connection'} of {one.target}"
        texts[one.name] = {
            "A": link,
            "B": f"the effect of {one.gate} on {link}",
            "C": f"the drive of {one.target} by {one.source}",
            "D": f"the effect of activity in {one.gate} on {link}",
        }[one.kind]
    return texts


def parameter_cells(model: Model) -> dict[str, tuple[str, str]]:
    """The first two cells of a table's row about a parameter."""
    return {name: (arrows(name), text) for name, text in meanings(model).items()}


def units(model: Model) -> str:
    if not model.log_self:
        return (
            "Connections are rates in Hz: a positive one excites its target, and a negative one "
            "inhibits it. A region's connection to itself is normally negative."
        )
    return (
        "Connections between regions are rates in Hz: a positive one excites its target, and a "
        "negative one inhibits it. Self-connections, and effects on them, are log scalings of a "
        "self-inhibition of 0.5 Hz, as in SPM: positive means more inhibition, so that the region "
        "responds less, and negative means less."
    )
