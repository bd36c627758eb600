"""Leave-one-out predictions and canonical variates."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.conventions import INTERVAL
from hugedcm.plots.effects import label_rows, rows_height
from hugedcm.plots.style import COLOURS, FAINT, TRUTH, colour, new_figure, styled


@styled()
def plot_prediction(
    covariate: str,
    density: tuple[Array, Array, Array] | None,
    classes: tuple[Sequence[str], Indices, Array] | None,
) -> Figure:
    """`density` is actual values, means and SDs; `classes` is names, actual ones, probabilities."""
    figure = new_figure(8.5, 3.4)
    row = figure.subplots(1, 2 if density else 1, squeeze=False)[0]
    if density:
        actual, mean, sd = density
        order, places = np.argsort(actual, kind="stable"), np.arange(1, len(actual) + 1)
        style = {"fmt": "o", "ms": 3, "lw": 1, "color": COLOURS[0]}
        row[0].errorbar(places, mean[order], INTERVAL * sd[order], label="predicted, 95%", **style)
        row[0].plot(places, actual[order], "_", color=TRUTH, ms=7, zorder=4, label="actual")
        row[0].set(xlabel=f"subjects, ordered by {covariate}", ylabel=covariate, xticks=[])
        row[0].legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
        if classes:
            row[0].set_yticks(np.unique(actual), classes[0])
        else:
            row[1].plot(actual, mean, "o", color=COLOURS[0], ms=4)
            row[1].set(xlabel=f"actual {covariate}", ylabel=f"predicted {covariate}")
            row[1].set_title(f"r = {np.corrcoef(actual, mean)[0, 1]:.2f}")
    if classes:
        draw_classes(row[-1], covariate, *classes)
    return figure


def draw_classes(
    axes: Axes, covariate: str, names: Sequence[str], own: Indices, probability: Array
) -> None:
    ordered, places = probability[np.argsort(own, kind="stable")], np.arange(len(own))
    for n, name in enumerate(names):
        axes.bar(places, ordered[:, n], bottom=ordered[:, :n].sum(1), color=colour(n), label=name)
    sizes = np.bincount(own)
    for edge in sizes.cumsum()[:-1]:
        axes.axvline(edge - 0.5, color=TRUTH, linewidth=1)
    axes.set_xticks(sizes.cumsum() - (sizes + 1) / 2, names)
    axes.set(xlabel=f"subjects, by actual {covariate}", ylabel="probability", ylim=(0, 1))
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4)


@styled()
def plot_canonical(
    names: Sequence[str],
    weights: Array,
    truth: Array | None,
    covariate: str,
    values: Array | list[str],
    scores: Array,
    title: str,
) -> Figure:
    """The first canonical vector beside the true effect, and its variate against the covariate."""
    figure = new_figure(8.5, max(3.2, rows_height(len(names))))
    left, right = figure.subplots(1, 2)
    rows = np.arange(len(names))
    left.barh(rows, weights, color=COLOURS[0], height=0.7)
    left.axvline(0, color="black", linewidth=0.6)
    if truth is not None and truth.any():
        left.plot(truth / np.linalg.norm(truth), rows, "|", color=TRUTH, ms=9)
        left.set_xlabel("weight; black marks are the true effect, at unit length")
    else:
        left.set_xlabel("weight")
    left.set_title("Canonical vector")
    label_rows(left, names)
    right.axhline(0, color=FAINT, linewidth=0.6)
    right.plot(values, scores, "o", color=COLOURS[0], ms=4, alpha=0.7)
    right.margins(x=0.4 if isinstance(values, list) else 0.05)
    right.set(title=f"Canonical variate: {title}", xlabel=covariate, ylabel="subject's score")
    return figure
