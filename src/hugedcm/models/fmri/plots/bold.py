"""Fitted against observed BOLD."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from hugedcm.core.arrays import Array
from hugedcm.plots.style import COLOURS, FAINT, new_figure, styled


@styled()
def plot_bold(
    regions: Sequence[str], subjects: Mapping[str, tuple[Array, Array]], unit: str = " (%)"
) -> Figure:
    """A column for each titled subject's observed and fitted series, both (scans, regions)."""
    figure = new_figure(max(6, 4 * len(subjects)), 1.3 + 1.1 * len(regions))
    grid = figure.subplots(len(regions), len(subjects), sharex="col", squeeze=False)
    for column, (title, (observed, fitted)) in zip(grid.T, subjects.items(), strict=True):
        scans = np.arange(1, len(observed) + 1)
        for axes, data, prediction in zip(column, observed.T, fitted.T, strict=True):
            axes.plot(scans, data, color=FAINT, linewidth=0.6, label="observed")
            axes.plot(scans, prediction, color=COLOURS[0], linewidth=1.2, label="fitted")
        column[0].set_title(title, fontsize=9)
        column[-1].set_xlabel("scan")
    for axes, region in zip(grid[:, 0], regions, strict=True):
        axes.set_ylabel(f"{region}{unit}")
    figure.legend(handles=grid[0, 0].lines, loc="outside upper right", ncols=2)
    return figure
