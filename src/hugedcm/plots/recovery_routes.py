"""Subjects' estimates against the truth, by refitting, model reduction and empirical Bayes."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from hugedcm.core.arrays import Array
from hugedcm.plots.effects import label_rows, rows_height
from hugedcm.plots.models import draw_bars, label_width
from hugedcm.plots.style import FAINT, colour, new_figure, styled

ROUTES = {"refit": "Each model fitted", "reduction": "Model reduction", "PEB": "Empirical Bayes"}


def draw_against(axes: Axes, x: Array, y: Array, kinds: NDArray[np.str_], title: str) -> None:
    """Both are (subjects, parameters)."""
    axes.axline((0, 0), slope=1, color=FAINT, linewidth=0.6)
    for n, kind in enumerate(dict.fromkeys(kinds)):
        points = x[:, kinds == kind].ravel(), y[:, kinds == kind].ravel()
        axes.plot(*points, ".", color=colour(n), ms=3, label=kind)
    if np.ptp(x) > 0 and np.ptp(y) > 0:
        title += f": r = {np.corrcoef(x.ravel(), y.ravel())[0, 1]:.3f}"
    axes.set(title=title, xlabel="true", ylabel="estimated")
    axes.tick_params(labelleft=True, labelbottom=True)
    axes.legend(loc="upper left", handletextpad=0, markerscale=2)


@styled()
def plot_routes(
    routes: Mapping[str, Array], truth: Array, kinds: NDArray[np.str_], model: str
) -> Figure:
    """Under one model. If it was also fitted directly, that is set against its reduction."""
    refitted = "refit" in routes
    figure = new_figure(7, 6.2 if refitted else 3.4)
    cells = figure.subplots(1 + refitted, 2, sharex=True, sharey=True).ravel()
    for axes, (route, means) in zip(cells[int(refitted) :], routes.items(), strict=True):
        draw_against(axes, truth, means, kinds, ROUTES[route])
    if refitted:
        draw_against(cells[0], routes["refit"], routes["reduction"], kinds, "The two routes")
        cells[0].set(xlabel="fitted directly", ylabel="reduced from the full model")
    figure.suptitle(f"Under model {model}")
    return figure


@styled()
def plot_averaged_routes(
    routes: Mapping[str, tuple[Array, Array]],
    truth: Array,
    kinds: NDArray[np.str_],
    labels: Sequence[str],
) -> Figure:
    """For each route, the model averages (subjects, parameters) and the weights behind them."""
    figure = new_figure(6 + label_width(labels), len(routes) * max(2.5, rows_height(len(labels))))
    grid = figure.subplots(len(routes), 2, squeeze=False, width_ratios=[1.4, 1])
    for (left, right), (route, (means, weights)) in zip(grid, routes.items(), strict=True):
        draw_against(left, truth, means, kinds, ROUTES[route])
        left.sharey(grid[0, 0])
        draw_bars(right, weights, "Probability")
        label_rows(right, labels)
    return figure
