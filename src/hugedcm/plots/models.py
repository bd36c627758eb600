"""The evidence for first-level models, and for spaces of models that have two axes."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hugedcm.core.arrays import Array
from hugedcm.plots.effects import draw_intervals, label_rows, rows_height
from hugedcm.plots.style import COLOURS, FAINT, colour, new_figure, styled

WINDOW = 32  # Log evidences further than this below a subject's best are drawn alike.


MOST_LABELLED_COLUMNS = 10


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
