"""Fitted against observed BOLD."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hugedcm.core.arrays import Array
from hugedcm.plots.style import COLOURS, FAINT, TRUTH, new_figure, styled


@styled()
def plot_bold(
    regions: Sequence[str], subjects: Mapping[str, tuple[Array, Array]], unit: str = "%"
) -> Figure:
    """A panel for each titled subject's observed and fitted series, both (scans, regions).

    A subject's regions lie one under another, on one scale, so that their sizes can be compared.
    """
    figure = new_figure(max(6, 4 * len(subjects)), 1.3 + 1.1 * len(regions))
    panels = figure.subplots(1, len(subjects), squeeze=False)[0]
    for axes, (title, (observed, fitted)) in zip(panels, subjects.items(), strict=True):
        scans, both = np.arange(1, len(observed) + 1), np.vstack([observed, fitted])
        low, high = np.nanmin(both, axis=0), np.nanmax(both, axis=0)
        gap = 1.05 * float(np.nanmax(high - low)) or 1.0
        rows = -gap * np.arange(len(regions))
        shift = rows - (low + high) / 2
        data = axes.plot(scans, observed + shift, color=FAINT, linewidth=0.6, label="observed")
        model = axes.plot(scans, fitted + shift, color=COLOURS[0], linewidth=1.2, label="fitted")
        axes.set_yticks(rows, regions)
        axes.tick_params(axis="y", length=0, labelleft=axes is panels[0])
        axes.set(xlabel="scan", ylim=(rows[-1] - 0.55 * gap, gap / 2))
        axes.set_title(title, fontsize=9)
        _scale_bar(axes, rows[-1], float(f"{gap / 2:.1g}"), unit)
    figure.legend(handles=[data[0], model[0]], loc="outside upper right", ncols=2)
    return figure


def _scale_bar(axes: Axes, middle: float, length: float, unit: str) -> None:
    """It stands in the margin to the right of the series."""
    place, edge = 0.98, axes.get_yaxis_transform()
    ends = middle - length / 2, middle + length / 2
    axes.plot([place, place], ends, color=TRUTH, transform=edge, solid_capstyle="butt")
    axes.text(place + 0.015, middle, f"{length:g}{unit}", transform=edge, va="center", fontsize=8)
    axes.spines["left"].set_visible(False)
