"""Writing figures."""

import warnings
from pathlib import Path

import matplotlib as mpl
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from hugedcm.io.atomic import atomic_path
from hugedcm.plots.style import styled


def save_figure(figure: Figure, *paths: Path | str, note: str | None = None) -> None:
    """Write the figure in the format of each path's suffix, with the note at its foot."""
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A name in another script is drawn as boxes.
        if note:
            figure.supxlabel(note, x=0.995, ha="right", fontsize=8, style="italic", color="#555555")
        _lay_out(figure)
        for path in map(Path, paths):
            # Without a date, the same figure gives the same file.
            metadata = {"CreationDate": None} if path.suffix == ".pdf" else None
            with atomic_path(path) as scratch:
                figure.savefig(scratch, metadata=metadata)


def _lay_out(figure: Figure) -> None:
    """Fix the layout, for which Matplotlib would else draw the whole figure once more a file."""
    if engine := figure.get_layout_engine():
        figure.set_dpi(mpl.rcParams["savefig.dpi"])
        FigureCanvasAgg(figure)  # Its one renderer remembers the sizes of texts.
        engine.execute(figure)
        figure.set_layout_engine(None)
