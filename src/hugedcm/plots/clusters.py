"""Who is in which cluster, and what the clusters are like."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hugedcm.core.arrays import Array
from hugedcm.huge.fit import Intervals
from hugedcm.plots.style import FAINT, TRUTH, arrows, colour, new_figure, styled

MOST_NAMED_SUBJECTS = 80
MOST_PARAMETERS, STRONGEST = 125, 30


def draw_assignments(
    axes: Axes, probabilities: Array, labels: Sequence[str | None], ids: Sequence[str] = ()
) -> None:
    """Stacked probabilities (subjects, clusters). Subjects are sorted by their known group."""
    groups = list(dict.fromkeys(labels))
    order = np.argsort([groups.index(label) for label in labels], kind="stable")
    edges, bottom = np.arange(len(order) + 1) + 0.5, np.zeros(len(order))
    for cluster, column in enumerate(probabilities[order].T):
        name = f"cluster {cluster + 1}"
        axes.stairs(
            bottom + column, edges, baseline=bottom, fill=True, color=colour(cluster), label=name
        )
        bottom = bottom + column
    if len(order) <= MOST_NAMED_SUBJECTS:
        axes.vlines(edges, 0, 1, color="white", linewidth=0.6)
    if any(groups):
        ends = np.cumsum([0] + [labels.count(group) for group in groups]) + 0.5
        axes.vlines(ends[1:-1], 0, 1.1, color=TRUTH, linewidth=1.5, clip_on=False)
        for group, middle in zip(groups, (ends[:-1] + ends[1:]) / 2, strict=True):
            text = f"known group: {group}" if len(groups) < 5 else group
            axes.text(middle, 1.03, str(text) if group else "no label", ha="center", fontsize=8)
    if 0 < len(ids) <= MOST_NAMED_SUBJECTS:
        axes.set_xticks([])  # Ticks would cost several times as much as these texts.
        below: Any = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "top"}
        for place, n in enumerate(order, 1):
            axes.text(place, -0.02, ids[n][:24], rotation=90, fontsize=6, **below)
    else:
        axes.set_xlabel("subject")
    axes.set(xlim=(edges[0], edges[-1]), ylim=(0, 1), ylabel="probability")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


@styled()
def plot_assignments(
    probabilities: Array, labels: Sequence[str | None], ids: Sequence[str]
) -> Figure:
    figure = new_figure(9, 3)
    axes = figure.subplots()
    draw_assignments(axes, probabilities, labels, ids)
    axes.set_title(f"Assignment of subjects, K = {probabilities.shape[1]}", pad=18)
    return figure


def draw_intervals(
    axes: Axes,
    names: Sequence[str],
    series: Mapping[str, Intervals],
    truths: Sequence[Array | None] = (),
    colours: Sequence[str] = (),
) -> None:
    """Estimates side by side for each parameter, with a black dash at each one's truth."""
    width = 0.7 / len(series)
    for index, (name, (mean, lower, upper)) in enumerate(series.items()):
        places = np.arange(len(names)) + (index - (len(series) - 1) / 2) * width
        shade = colours[index] if colours else colour(index)
        reach = mean - lower, upper - mean
        axes.errorbar(places, mean, reach, fmt="o", markersize=3.5, color=shade, label=name)
        if truths and (truth := truths[index]) is not None:
            first = "truth" not in axes.get_legend_handles_labels()[1]
            ends = places - width / 2, places + width / 2
            axes.hlines(truth, *ends, color=TRUTH, zorder=3, label="truth" if first else "")
    axes.axhline(0, color=FAINT, linewidth=0.6, zorder=0)
    for band in range(1, len(names), 2):
        axes.axvspan(band - 0.5, band + 0.5, color="#F3F3F3", zorder=-1, linewidth=0)
    axes.set_xticks(range(len(names)), map(arrows, names), rotation=45, ha="right")
    axes.set(xlim=(-0.5, len(names) - 0.5), ylabel="mean, 95% interval")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


@styled()
def plot_cluster_means(
    names: Sequence[str],
    intervals: Intervals,
    sizes: Sequence[int],
    truths: Sequence[Array | None] = (),
) -> Figure:
    """Intervals of shape (clusters, parameters). Empty clusters are left out.

    Of many parameters, those are shown in which the clusters differ most surely, or else the
    clearest.
    """
    (mean, lower, upper), title = intervals, f"Cluster means, K = {len(sizes)}"
    if len(names) > MOST_PARAMETERS:
        centres, widths = (one[np.flatnonzero(sizes)] for one in (mean, upper - lower))
        gaps = np.ptp(centres, axis=0) if len(centres) > 1 else np.abs(centres[0])
        shown = np.argsort(-gaps / widths.mean(axis=0), kind="stable")[:STRONGEST]
        what = "strongest differences" if len(centres) > 1 else "clearest"
        title += f": the {STRONGEST} {what} of {len(names):,} parameters"
        names, (mean, lower, upper) = (
            [names[p] for p in shown],
            (one[:, shown] for one in intervals),
        )
        truths = [truth if truth is None else truth[shown] for truth in truths]
    series = {
        f"cluster {k + 1} (n = {size})": (mean[k], lower[k], upper[k])
        for k, size in enumerate(sizes)
        if size
    }
    truths = [truth for truth, size in zip(truths, sizes, strict=False) if size]
    figure = new_figure(min(max(7.5, 2.5 + 0.3 * len(names)), 40), 4)
    axes = figure.subplots()
    draw_intervals(axes, names, series, truths)
    axes.set_title(title)
    return figure


def draw_weights(axes: Axes, concentrations: Array) -> None:
    count = len(concentrations)
    names, colours = [str(k + 1) for k in range(count)], [colour(k) for k in range(count)]
    axes.bar_label(axes.bar(names, concentrations, color=colours, width=0.6), fmt="%.1f", padding=2)
    axes.margins(y=0.12)
    axes.set(xlabel="cluster", ylabel="Dirichlet parameter (members + prior)")


@styled()
def plot_weights(concentrations: Array) -> Figure:
    figure = new_figure(4, 3.2)
    axes = figure.subplots()
    draw_weights(axes, concentrations)
    axes.set_title(f"Cluster weights, K = {len(concentrations)}")
    return figure
