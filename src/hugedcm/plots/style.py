"""The one look of all figures."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

# Okabe and Ito's colours, which people with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#777777")
TRUTH = "black"
FAINT = "#999999"

_SETTINGS: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "savefig.dpi": 130,
    "text.parse_math": False,  # Users' names may hold dollar signs.
    "svg.hashsalt": "hugedcm",
}


@contextmanager
def styled() -> Iterator[None]:
    """The style, as a context or a decorator. Ticks are made on saving, so that needs it too."""
    with mpl.rc_context(_SETTINGS):
        yield


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), layout="constrained")


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def arrows(name: str) -> str:
    """A parameter's name for print."""
    return name.replace("->", "→")
