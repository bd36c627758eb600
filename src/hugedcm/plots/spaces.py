"""Probabilities over spaces of models that have two axes."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hugedcm.core.arrays import Array
from hugedcm.plots.effects import label_rows, rows_height
from hugedcm.plots.models import draw_bars, label_width, plot_model_bars
from hugedcm.plots.style import colour, new_figure, styled

MOST_LABELLED_COLUMNS = 10


def draw_joint(axes: Axes, probability: Array, columns: Sequence[str], title: str) -> None:
    image = axes.imshow(probability, "Blues", aspect="auto", vmin=0, interpolation="nearest")
    axes.set_xticks(range(len(columns)), columns, fontsize=8 if len(columns) < 20 else 6)
    axes.set_title(title)
    if len(columns) > MOST_LABELLED_COLUMNS:
        axes.figure.colorbar(image, ax=axes, pad=0.02)
        return
    for (row, column), value in np.ndenumerate(probability):
        if value >= 0.005:
            ink = "white" if value > 0.6 * probability.max() else "black"
            axes.text(column, row, f"{value:.2f}", ha="center", va="center", size=7, color=ink)


def numbers(count: int) -> list[str]:
    return [str(n + 1) for n in range(count)]


@styled()
def plot_second_level(labels: Sequence[str], probability: Array, covariate: str | None) -> Figure:
    """`probability` is (models of the mean, models of the covariate), or has one column."""
    if covariate is None:
        return plot_model_bars(labels, {"Model of the group mean": probability[:, 0]})
    figure = new_figure(8.5 + label_width(labels), rows_height(len(labels)))
    mean, effect, joint = figure.subplots(1, 3, sharey=True, width_ratios=[1, 1, 2.4])
    draw_bars(mean, probability.sum(axis=1), "Model of the mean")
    draw_bars(effect, probability.sum(axis=0), f"Model of the effect\nof {covariate}")
    draw_joint(joint, probability, numbers(len(labels)), "Joint probability")
    joint.set(xlabel=f"model of the effect of {covariate}", ylabel="model of the mean")
    label_rows(mean, labels)
    return figure


@styled()
def plot_designs(
    models: Sequence[str], designs: Sequence[str], runs: Mapping[str, Array]
) -> Figure:
    """For each run, the probabilities (models, designs)."""
    numbered = [f"{n}. {name}" for n, name in enumerate(designs, start=1)]
    width = 7.5 + label_width(models) + label_width(numbered)
    figure = new_figure(width, len(runs) * rows_height(max(len(models), len(designs)) + 1))
    grid = figure.subplots(len(runs), 3, squeeze=False, width_ratios=[1, 1.8, 1])
    for (first, joint, second), (name, probability) in zip(grid, runs.items(), strict=True):
        draw_bars(first, probability.sum(axis=1), f"{name}:\nfirst-level model")
        label_rows(first, models)
        draw_joint(joint, probability, numbers(len(designs)), "Joint probability")
        label_rows(joint, numbers(len(models)))
        joint.set(xlabel="design", ylabel="first-level model")
        draw_bars(second, probability.sum(axis=0), "Design")
        label_rows(second, numbered)
    return figure


@styled()
def plot_families(
    questions: Mapping[str, tuple[Sequence[str], Mapping[str, Array], Array]], covariate: str | None
) -> Figure:
    """For each question: its families, their probabilities by method, and at the second level."""
    effect = f"family of the effect of {covariate}" if covariate else ""
    heights = [rows_height(2 * len(names)) for names, _, _ in questions.values()]
    figure = new_figure(8.5, sum(heights) + 0.3)
    grid = figure.subplots(len(questions), 2, squeeze=False, height_ratios=heights)
    for (left, right), (question, (names, bars, joint)) in zip(
        grid, questions.items(), strict=True
    ):
        step = 0.8 / len(bars)
        for n, (method, values) in enumerate(bars.items()):
            places = np.arange(len(names)) - 0.4 + step * (n + 0.5)
            left.barh(places, values, step, color=colour(n), label=method)
        left.set(title=f"{question}: in subjects", xlim=(0, 1), xlabel="probability")
        columns = [textwrap.fill(name, 10) for name in names] if covariate else [""]
        draw_joint(right, joint, columns, f"{question}: in group effects")
        right.set(xlabel=effect, ylabel="family of the mean")
        label_rows(left, names)
        label_rows(right, names)
    figure.legend(*left.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
