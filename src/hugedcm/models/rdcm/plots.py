"""Connectivity as matrices, ordered by network, and predictions one step ahead."""

from collections.abc import Mapping
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Subject
from hugedcm.models.fmri.plots.bold import plot_bold
from hugedcm.models.rdcm.dynamics import one_step
from hugedcm.models.rdcm.model import SELF, RdcmModel
from hugedcm.plots.style import new_figure, styled

MOST_NAMED, MOST_TRACES, MOST_STEPS = 40, 4, 300
MOST_COLUMNS, MOST_NUMBERED = 2, 8
UNCLEAR = "#DDDDDD"


@styled()
def plot_matrices(model: RdcmModel, panels: Mapping[str, Mapping[str, float]]) -> Figure:
    """A matrix for each set of values by parameter. Those that a set lacks are grey.

    Sets whose titles start alike, as those of clusters do, share a scale of colours. It follows the
    connections between regions, since self-connections are far stronger.
    """
    present = model.kinds >= 0
    tables = {
        title: np.where(present, model.in_table([own.get(n, np.nan) for n in model.names]), np.nan)
        for title, own in panels.items()
    }
    columns = min(MOST_COLUMNS, len(tables))
    rows, side = -(-len(tables) // columns), 4.2 if len(model.regions) <= 12 else 5.6
    figure = new_figure(columns * (side + 1.2), rows * side)
    for number, (title, table) in enumerate(tables.items(), start=1):
        alike = np.array([one for name, one in tables.items() if name[:4] == title[:4]])
        between = np.abs(alike[:, model.kinds != SELF])
        known = between[np.isfinite(between)]
        known = known if known.any() else np.abs(alike[np.isfinite(alike)])
        limit = np.quantile(known, 0.98) if known.any() else 1.0
        axes = figure.add_subplot(rows, columns, number)
        image = _draw_matrix(axes, model, table, float(limit) or float(known.max()))
        figure.colorbar(image, ax=axes, shrink=0.6, extend="both", label="Hz")
        axes.set_title(title)
    return figure


def _draw_matrix(axes: Axes, model: RdcmModel, table: Array, limit: float) -> AxesImage:
    size, order = len(model.regions), list(model.order or range(len(model.regions)))
    shown = np.ix_(order, [*order, *range(size, table.shape[1])])
    behind = ListedColormap(["white", UNCLEAR])
    axes.imshow(model.kinds[shown] >= 0, behind, vmin=0, vmax=1, interpolation="nearest")
    image = axes.imshow(table[shown], "RdBu_r", vmin=-limit, vmax=limit, interpolation="nearest")
    for (row, column), value in np.ndenumerate(table[shown]) if size <= MOST_NUMBERED else ():
        if np.isfinite(value):
            shade = "white" if abs(value) > 0.6 * limit else "black"
            axes.text(column, row, f"{value:.2g}", ha="center", va="center", c=shade, size=7)
    networks = [model.networks[n] for n in order] if model.networks else [""] * size
    spans = [(name, len(list(members))) for name, members in groupby(networks)]
    ends = np.cumsum([count for _, count in spans])
    for end in ends[: None if model.inputs else -1]:
        axes.axvline(end - 0.5, color="black", linewidth=0.5)
    for end in ends[:-1]:
        axes.axhline(end - 0.5, color="black", linewidth=0.5)
    if size <= MOST_NAMED or not any(networks):
        every = -(-size // MOST_NAMED)
        places, names = list(range(0, size, every)), [model.regions[n] for n in order[::every]]
    else:
        places = [end - (count + 1) / 2 for end, (_, count) in zip(ends, spans, strict=True)]
        names = [name for name, _ in spans]
    names, font = [name[-24:] for name in names], 8 if len(names) <= 20 else 6
    axes.set_yticks(places, names, fontsize=font)
    inputs = range(size, table.shape[1])
    axes.set_xticks([*places, *inputs], [*names, *model.inputs], fontsize=font, rotation=90)
    axes.tick_params(length=0)
    axes.set(xlabel="from", ylabel="to")
    axes.spines[:].set_visible(False)
    return image


def plot_predictions(model: RdcmModel, panels: Mapping[str, tuple[Subject, Array]]) -> Figure:
    """The start of each subject's first run in a few regions, under its estimates."""
    missing = np.sum([subject.runs[0].missing for subject, _ in panels.values()], axis=0)
    usable = np.flatnonzero(missing == missing.min())
    chosen = np.unique(usable[np.linspace(0, len(usable) - 1, MOST_TRACES).astype(int)])
    traces = {}
    for title, (subject, parameters) in panels.items():
        observed, predicted = one_step(model, subject.runs[0], parameters)
        traces[title] = observed[:MOST_STEPS, chosen], predicted[:MOST_STEPS, chosen]
    return plot_bold([model.regions[n][-16:] for n in chosen], traces, unit="")
