"""The usual figure of the three levels, and that of the selection among variants."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hugedcm.core.arrays import Array
from hugedcm.group.selection import RandomEffects
from hugedcm.plots.effects import label_rows, rows_height
from hugedcm.plots.models import draw_bars, draw_by_subject
from hugedcm.plots.style import COLOURS, FAINT, TRUTH, new_figure, styled

Table = Mapping[str, np.ndarray]


@styled()
def plot_levels(people: Mapping[str, Table]) -> Figure:
    """A column for each title, from that person's `trial_table`. The third level is on top."""
    figure = new_figure(max(7.5, 4.2 * len(people)), 5.6)
    grid = figure.subplots(3, len(people), sharex="col", squeeze=False, height_ratios=(2, 2, 3))
    for column, (title, table) in zip(grid.T, people.items(), strict=True):
        trials = np.arange(1.0, len(table["input"]) + 1)
        _belief(column[0], trials, table["mu3"], table["sigma3"], COLOURS[3])
        _belief(column[1], trials, table["mu2"], table["sigma2"], COLOURS[0])
        column[1].axhline(0, color=FAINT, linewidth=0.6)
        _choices(column[2], trials, table)
        for axes in column:
            for first in np.flatnonzero(table["trial"][1:] == 1):
                axes.axvline(first + 1.5, color=FAINT, linewidth=0.6, linestyle=":")
        column[0].set_title(title, fontsize=9)
        column[2].set(xlabel="trial", yticks=(0, 0.5, 1))
    labels = "level 3: log volatility\nμ₃ ± SD", "level 2: log odds\nμ₂ ± SD", "level 1: P(1)"
    for axes, label in zip(grid[:, 0], labels, strict=True):
        axes.set_ylabel(label)
    figure.align_ylabels()
    figure.legend(handles=grid[2, 0].lines[:5], loc="outside lower center", ncols=5, markerscale=2)
    return figure


def _belief(axes: Axes, trials: Array, mean: Array, variance: Array, colour: str) -> None:
    sd = np.sqrt(variance)
    axes.fill_between(trials, mean - sd, mean + sd, color=colour, alpha=0.2, linewidth=0)
    axes.plot(trials, mean, color=colour, linewidth=1.2)


def _choices(axes: Axes, trials: Array, table: Table) -> None:
    inputs, responses = table["input"], table["response"]
    axes.plot(trials, table["mu1_hat"], color=COLOURS[0], lw=1.2, label="prediction", zorder=3)
    axes.plot(trials, table["p_response_1"], color=FAINT, lw=0.5, label="fitted P(response 1)")
    axes.plot(trials, 1.12 * inputs - 0.06, ".", color=COLOURS[2], ms=3, label="input")
    axes.plot(trials, 1.28 * responses - 0.14, ".", color=COLOURS[1], ms=3, label="response")
    missed = trials[np.isnan(responses)]
    axes.plot(missed, np.full(len(missed), 1.14), "x", color=TRUTH, ms=3, label="missed")


@styled()
def plot_selection(labels: Sequence[str], found: RandomEffects) -> Figure:
    figure = new_figure(10.5, rows_height(len(labels)))
    panels = figure.subplots(1, 3, sharey=True, width_ratios=(1, 1, 2.2))
    draw_bars(panels[0], found.expected_probability, "Share of people")
    draw_bars(panels[1], found.protected_exceedance, "Protected exceedance")
    draw_by_subject(panels[2], found.attributions, (0, 1), "probability")
    panels[2].set_title("Each person's variant")
    label_rows(panels[0], labels)
    return figure
