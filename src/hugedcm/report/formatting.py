"""Numbers and tables as a report shows them."""

from collections.abc import Sequence

import numpy as np

from hugedcm.core.chapters import Listing

MOST_ROWS = 30


def number(value: float, digits: int = 2) -> str:
    return f"{value:z,.{digits}f}".replace("-", "\N{MINUS SIGN}")


def interval(mean: float, lower: float, upper: float) -> str:
    """With enough digits to show the interval's width."""
    digits = int(np.clip(1 - np.floor(np.log10(max(upper - lower, 1e-9))), 2, 6))
    return f"{number(mean, digits)} ({number(lower, digits)} to {number(upper, digits)})"


def capped(header: Sequence[str], rows: Sequence[Sequence[str]], caption: str) -> Listing:
    if len(rows) > MOST_ROWS:
        caption += f" The first {MOST_ROWS} of {len(rows):,} rows are shown."
    return Listing(header, rows[:MOST_ROWS], caption)
