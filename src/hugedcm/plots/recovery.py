"""Estimates beside the truth that they were simulated from."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from hugedcm.core.arrays import Array
from hugedcm.plots.effects import label_rows, rows_height
from hugedcm.plots.models import draw_bars, label_width
from hugedcm.plots.style import COLOURS, FAINT, TRUTH, arrows, colour, new_figure, styled

# Apart from the first three colours, which are the clusters'.
METHOD_COLOURS = {"published": COLOURS[5], "ascent": COLOURS[4], "mcmc": COLOURS[7]}
# For each scheme, one value a draw of each measure.
Draws = Mapping[str, Mapping[str, Array]]
MEASURES = {
    "balanced_purity": "balanced purity",
    "rmse": "RMSE of connectivity",
    "coverage": "truths inside 95% interval",
}


ROUTES = {"refit": "Each model fitted", "reduction": "Model reduction", "PEB": "Empirical Bayes"}


@styled()
def plot_shrinkage(
    names: Sequence[str], series: Mapping[str, Array], chosen: Sequence[str]
) -> Figure:
    """The range of each series (subjects, parameters), and every subject's chosen parameters."""
    figure = new_figure(9, 6)
    grid = figure.add_gridspec(2, len(chosen), hspace=0.08)
    top, shades = figure.add_subplot(grid[0, :]), (COLOURS[2], COLOURS[0], TRUTH)
    top.use_sticky_edges = False
    for index, (label, values) in enumerate(series.items()):
        places, low = np.arange(len(names)) + 0.22 * (index - 1), values.min(axis=0)
        top.bar(places, np.ptp(values, axis=0), 0.18, low, color=shades[index], label=label)
    top.axhline(0, color=FAINT, linewidth=0.6, zorder=0)
    top.set_xticks(range(len(names)), map(arrows, names), fontsize=8)
    top.set(ylabel="range over subjects (Hz)")
    figure.legend(loc="outside right upper")
    for column, name in enumerate(chosen):
        axes = figure.add_subplot(grid[1, column])
        own = np.array([values[:, names.index(name)] for values in series.values()])
        axes.plot(own, color="#DDDDDD", linewidth=0.6)
        for index, values in enumerate(own):
            axes.plot(np.full(len(values), index), values, "o", markersize=3, color=shades[index])
        axes.set_xticks(range(len(own)), [label.replace(" ", "\n") for label in series], fontsize=8)
        axes.set(title=arrows(name), xlim=(-0.4, len(own) - 0.6), ylabel="" if column else "Hz")
    return figure


def draw_spread(axes: Axes, restarts: Mapping[str, Mapping[int, Sequence[float]]]) -> None:
    """Each scheme's free energies by K, sorted from left to right."""
    top = max(max(values) for by_count in restarts.values() for values in by_count.values())
    for scheme, by_count in restarts.items():
        for count, values in by_count.items():
            places = count + np.linspace(-0.35, 0.35, len(values) + 2)[1:-1]
            label = scheme if count == min(by_count) else ""
            shade = METHOD_COLOURS[scheme]
            axes.plot(places, np.sort(values) - top, "o", markersize=3, color=shade, label=label)
    axes.set_xticks(sorted({count for by_count in restarts.values() for count in by_count}))
    axes.set(xlabel="number of clusters, K", ylabel="F less the highest (nats)")


def _draw_choices(axes: Axes, draws: Draws, counts: Sequence[int], true_count: int) -> None:
    for index, (scheme, measures) in enumerate(draws.items()):
        heights = [int(np.sum(measures["chosen"] == count)) for count in counts]
        places = np.array(counts) + 0.4 * (index - 0.5)
        axes.bar_label(axes.bar(places, heights, 0.38, color=METHOD_COLOURS[scheme], label=scheme))
    axes.set_xticks(counts, [f"{k}\n(true)" if k == true_count else str(k) for k in counts])
    axes.locator_params(axis="y", integer=True)
    axes.margins(y=0.1)
    axes.set(xlabel="subgroups in the verdict", ylabel="draws")


def _draw_measure(axes: Axes, draws: Draws, measure: str) -> None:
    for place, (scheme, measures) in enumerate(draws.items()):
        values, shade = measures[measure], METHOD_COLOURS[scheme]
        offsets = np.linspace(-0.25, 0.25, len(values) + 2)[1:-1]
        axes.plot(place + offsets, values, "o", markersize=3, color=shade)
        axes.hlines(np.median(values), place - 0.33, place + 0.33, color=TRUTH, linewidth=1)
    if measure == "coverage":
        axes.axhline(0.95, color=FAINT, linestyle="--", linewidth=0.8)
    axes.set_xticks(range(len(draws)), list(draws))
    axes.set(ylabel=MEASURES[measure], xlim=(-0.5, len(draws) - 0.5))


@styled()
def plot_replicates(
    cohorts: Mapping[str, Draws], counts: Mapping[str, Sequence[int]], true: Mapping[str, int]
) -> Figure:
    """A row for each cohort: the chosen K, then the `MEASURES` at the true K."""
    figure = new_figure(10, 0.4 + 2.7 * len(cohorts))
    figure.suptitle(
        "A dot for each draw at the true K, and a line at the median",
        x=0.99,
        ha="right",
        fontsize=9,
    )
    grid = figure.subplots(len(cohorts), 4, squeeze=False, width_ratios=[1.5, 1, 1, 1])
    for row, (name, draws) in zip(grid, cohorts.items(), strict=True):
        _draw_choices(row[0], draws, counts[name], true[name])
        row[0].set_title(f"{name}, {len(next(iter(draws.values()))['chosen'])} draws")
        for axes, measure in zip(row[1:], MEASURES, strict=True):
            _draw_measure(axes, draws, measure)
    grid[0, 0].legend()
    return figure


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
