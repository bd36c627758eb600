"""Second-level effects, and subjects' estimates under them."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hugedcm.core.arrays import Array
from hugedcm.core.conventions import INTERVAL
from hugedcm.group.comparison import CREDIBLE
from hugedcm.plots.style import COLOURS, FAINT, TRUTH, arrows, new_figure, styled

LONGEST_LABEL = 56
_ESTIMATES = {
    "full": "All effects",
    "search": "After search",
    "models": "Averaged over models",
    "sparse": "The clearest effects",
}
_VERDICTS = (
    ("presence not tested", COLOURS[0]),
    (f"present with probability over {CREDIBLE:.0%}", COLOURS[5]),
    ("less probable, or removed", FAINT),
)


def label_rows(axes: Axes, names: Sequence[str]) -> None:
    """One row for each name, from the top down."""
    short = [one if len(one) <= LONGEST_LABEL else f"{one[:LONGEST_LABEL]}…" for one in names]
    axes.set_yticks(range(len(names)), map(arrows, short), fontsize=8)
    axes.set_ylim(len(names) - 0.5, -0.5)


def rows_height(count: int) -> float:
    """In inches, with room for a title and an axis."""
    return 1.2 + 0.17 * max(count, 4)


def draw_intervals(axes: Axes, mean: Array, sd: Array, colours: Sequence[str] | str) -> None:
    rows = np.arange(len(mean))
    axes.axvline(0, color="black", linewidth=0.6)
    axes.hlines(rows, mean - INTERVAL * sd, mean + INTERVAL * sd, colors=colours, linewidth=2)
    axes.scatter(mean, rows, s=16, c=colours, zorder=3)
    axes.locator_params(axis="x", nbins=4)


@styled()
def plot_effects(
    estimates: Sequence[str],
    covariates: Sequence[str],
    names: Sequence[str],
    mean: Array,
    sd: Array,
    probability: Array,
    truth: Array | None,
    title: str,
) -> Figure:
    """Arrays are (estimates, covariates, parameters); a probability of NaN was not tested."""
    height = len(estimates) * rows_height(len(names))
    figure = new_figure(max(7.5, 2 + 2.1 * len(covariates)), height + 0.6)
    grid = figure.subplots(len(estimates), len(covariates), sharex="col", squeeze=False)
    verdicts = np.where(np.isnan(probability), 0, np.where(probability > CREDIBLE, 1, 2))
    for (row, column), axes in np.ndenumerate(grid):
        colours = [_VERDICTS[verdict][1] for verdict in verdicts[row, column]]
        draw_intervals(axes, mean[row, column], sd[row, column], colours)
        if truth is not None:
            axes.plot(truth[column], range(len(names)), "|", color=TRUTH, markersize=9, zorder=4)
        label_rows(axes, names)
        axes.tick_params(labelleft=column == 0, labelbottom=True)
        axes.set_xlabel(covariates[column])
        if column == 0:
            axes.set_title(_ESTIMATES[estimates[row]])
    keys = [_VERDICTS[verdict] for verdict in np.unique(verdicts)]
    handles = [Line2D([], [], color=c, marker="o", ms=4, label=key) for key, c in keys]
    if truth is not None:
        handles.append(Line2D([], [], color=TRUTH, marker="|", ls="", ms=9, label="true"))
    heading = f"{title}\nMeans and 95% intervals".strip()
    figure.legend(handles=handles, loc="outside upper center", ncols=4, fontsize=8, title=heading)
    return figure


@styled()
def plot_shrinkage(
    names: Sequence[str], alone: Array, shrunk: Array, averages: Mapping[str, Array]
) -> Figure:
    """Subjects' means (subjects, parameters) before and after, and the parameter averages."""
    figure = new_figure(7.5, rows_height(int(1.6 * len(names))))
    axes, rows = figure.subplots(), np.arange(len(names))
    axes.axvline(0, color="black", linewidth=0.6)
    for means, offset, colour, label in (
        (alone, -0.17, FAINT, "each subject alone"),
        (shrunk, 0.17, COLOURS[0], "under the empirical prior"),
    ):
        places = np.tile(rows + offset, len(means))
        axes.plot(means.ravel(), places, ".", color=colour, alpha=0.6, ms=4, label=label)
    for (key, average), colour in zip(averages.items(), COLOURS[1:], strict=False):
        axes.plot(average, rows, "D", color=colour, ms=4, label=f"average, correlations {key}")
    label_rows(axes, names)
    axes.set_xlabel("posterior mean")
    figure.legend(loc="outside upper center", ncols=2)
    return figure
