"""The evidence for first-level models."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hugedcm.core.arrays import Array
from hugedcm.plots.effects import draw_intervals, label_rows, rows_height
from hugedcm.plots.style import COLOURS, FAINT, new_figure, styled

WINDOW = 32  # Log evidences further than this below a subject's best are drawn alike.


def draw_bars(axes: Axes, values: Array, title: str, probabilities: bool = True) -> None:
    """One bar for each row; the highest is coloured."""
    colours = [COLOURS[0] if value == values.max() else FAINT for value in values]
    bars = axes.barh(range(len(values)), values, color=colours, height=0.7)
    if probabilities:
        texts = [f"{value:.2f}" if value >= 0.005 else "" for value in values]
        axes.set(xlim=(0, 1.2), xticks=[0, 0.5, 1])
    else:
        texts = [f"{value:.0f}" if value else "best" for value in values]
        axes.set_xlim(1.3 * min(values.min(), -1), -0.25 * min(values.min(), -1))
        axes.locator_params(axis="x", nbins=4)
    axes.bar_label(bars, texts, padding=2, fontsize=7)
    axes.set_title(title)


def draw_by_subject(axes: Axes, values: Array, limits: tuple[float, float], label: str) -> None:
    """`values` is (subjects, models)."""
    extent = 0.5, len(values) + 0.5, values.shape[1] - 0.5, -0.5
    image = axes.imshow(values.T, "Blues", aspect="auto", extent=extent, interpolation="nearest")
    image.set_clim(*limits)
    axes.figure.colorbar(image, ax=axes, label=label, pad=0.02)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("subject")


def label_width(labels: Sequence[str]) -> float:
    return 0.06 * min(max(map(len, labels)), 56)


@styled()
def plot_fixed_effects(labels: Sequence[str], schemes: Mapping[str, tuple[Array, Array]]) -> Figure:
    """For each scheme, log evidences (subjects, models) and the pooled probabilities."""
    figure = new_figure(8 + label_width(labels), len(schemes) * rows_height(len(labels)))
    grid = figure.subplots(len(schemes), 3, sharey=True, squeeze=False, width_ratios=[2, 1.2, 1])
    for row, (name, (evidence, probability)) in zip(grid, schemes.items(), strict=True):
        relative, total = evidence - evidence.max(axis=1, keepdims=True), evidence.sum(axis=0)
        lowest = np.clip(relative.min(), -WINDOW, -1)
        draw_by_subject(row[0], relative, (lowest, 0), "log evidence less best")
        row[0].set_title(name)
        draw_bars(row[1], total - total.max(), "Summed over subjects", probabilities=False)
        draw_bars(row[2], probability, "Probability")
        label_rows(row[0], labels)
    return figure


@styled()
def plot_model_bars(labels: Sequence[str], panels: Mapping[str, Array]) -> Figure:
    figure = new_figure(2.2 * len(panels) + label_width(labels), rows_height(len(labels)))
    row = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, (title, values) in zip(row, panels.items(), strict=True):
        draw_bars(axes, values, title)
    label_rows(row[0], labels)
    return figure


@styled()
def plot_individuals(
    labels: Sequence[str],
    probability: Array,
    names: Sequence[str],
    subjects: Mapping[str, tuple[Array, Array]],
) -> Figure:
    """Everyone's model probabilities, and some subjects' means and SDs of the named parameters."""
    heights = np.array([rows_height(len(labels)), rows_height(len(names))])
    figure = new_figure(8.5, heights.sum())
    grid = figure.add_gridspec(2, 1, height_ratios=heights)
    top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    axes = top.subplots()
    draw_by_subject(axes, probability, (0, 1), "probability")
    axes.set_title("Each subject's own choice of model")
    label_rows(axes, labels)
    row = bottom.subplots(1, len(subjects), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (title, (mean, sd)) in zip(row, subjects.items(), strict=True):
        draw_intervals(axes, mean, sd, COLOURS[0])
        axes.set(title=title, xlabel="mean and 95% interval under the full model")
    label_rows(row[0], names)
    return figure
