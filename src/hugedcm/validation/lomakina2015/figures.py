"""Figures 8 to 10 of the paper, with a row for each cohort."""

from collections.abc import Mapping

import numpy as np
from matplotlib.colors import SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hugedcm.plots.style import FAINT, colour, new_figure, styled
from hugedcm.validation.lomakina2015.findings import OptimiserResults

Cohorts = Mapping[str, OptimiserResults]
RIVALS = ("QN", "MH")


@styled()
def plot_log_joints(cohorts: Cohorts) -> Figure:
    figure = new_figure(8.6, 0.4 + 3.2 * len(cohorts))
    grid = figure.subplots(len(cohorts), 2, sharey="row", squeeze=False)
    scale = SymLogNorm(1, vmin=-100, vmax=100)
    for row, (name, found) in zip(grid, cohorts.items(), strict=True):
        for axes, rival in zip(row, RIVALS, strict=True):
            gain = found.gain_over(rival)
            extent = 0.5, gain.shape[1] + 0.5, len(gain) + 0.5, 0.5
            image = axes.imshow(gain, "RdBu_r", scale, aspect="auto", extent=extent)
            axes.set(title=f"GP less {rival}, {name}", xlabel="model", xticks=range(1, 10))
            axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        row[0].set_ylabel("subject")
    figure.colorbar(image, ax=grid, label="difference in the log joint (nats)", format="{x:g}")
    return figure


@styled()
def plot_first_model(cohorts: Cohorts) -> Figure:
    figure = new_figure(8.6, 0.4 + 2.4 * len(cohorts))
    grid = figure.subplots(len(cohorts), 2, sharey=True, squeeze=False)
    for row, (name, found) in zip(grid, cohorts.items(), strict=True):
        for axes, rival in zip(row, RIVALS, strict=True):
            gains = found.by_run("GP", "1") - found.by_run(rival, "1")
            subjects = np.arange(1, gains.shape[1] + 1)
            axes.axhline(0, color=FAINT, linewidth=0.6)
            axes.errorbar(
                subjects, gains.mean(axis=0), gains.std(axis=0), fmt="o", ms=3, color=colour(0)
            )
            axes.set(title=f"Model 1: GP less {rival}, {name}", xlabel="subject")
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        row[0].set_ylabel(f"log joint (nats),\nmean ± SD of {len(gains)} runs")
    return figure


@styled()
def plot_frequencies(cohorts: Cohorts) -> Figure:
    figure = new_figure(8.6, 0.4 + 2.2 * len(cohorts))
    panels = figure.subplots(len(cohorts), 1, sharey=True, squeeze=False)[:, 0]
    for axes, (name, found) in zip(panels, cohorts.items(), strict=True):
        models = np.arange(1, len(found.variants) + 1)
        for index, method in enumerate(("QN", "GP", "MH")):
            places, shares = models + 0.27 * (index - 1), found.frequencies(method)
            axes.bar(places, shares, 0.27, color=colour(index), label=method)
        axes.set(title=name, xlabel="model", ylabel="expected probability", xticks=models)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return figure
