"""Writing figures."""

import warnings
from pathlib import Path

from matplotlib.figure import Figure

from hugedcm.io.atomic import atomic_path
from hugedcm.plots.style import styled


def save_figure(figure: Figure, *paths: Path | str, note: str | None = None) -> None:
    """Write the figure in the format of each path's suffix, with the note at its foot."""
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # A name in another script is drawn as boxes.
        if note:
            figure.supxlabel(note, x=0.995, ha="right", fontsize=8, style="italic", color="#555555")
        for path in map(Path, paths):
            # Without a date, the same figure gives the same file.
            metadata = {"CreationDate": None} if path.suffix == ".pdf" else None
            with atomic_path(path) as scratch:
                figure.savefig(scratch, metadata=metadata)
