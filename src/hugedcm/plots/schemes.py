"""Inversion schemes side by side, and F beside the sampled evidence."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from hugedcm.core.arrays import Array
from hugedcm.plots.style import FAINT, TRUTH, arrows, colour, new_figure, styled


@styled()
def plot_estimates(
    truth: Mapping[str, float], estimates: Mapping[str, Mapping[str, Array]]
) -> Figure:
    """A panel for each condition, of each method's estimates (data sets, parameters)."""
    figure, places = new_figure(8.5, 4.8), np.arange(len(truth))
    panels = figure.subplots(1, len(estimates), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (title, methods) in zip(panels, estimates.items(), strict=True):
        axes.axvline(0, color=FAINT, linewidth=0.6)
        axes.plot(list(truth.values()), places, "|", color=TRUTH, ms=22, mew=1.5, label="true")
        offsets = np.linspace(-0.27, 0.27, len(methods))
        for index, (method, values) in enumerate(methods.items()):
            rows, mean, sd = places + offsets[index], values.mean(axis=0), values.std(axis=0)
            axes.errorbar(mean, rows, xerr=sd, fmt="o", ms=3, color=colour(index), label=method)
        spread = f", mean ± SD of {len(values)} data sets" if len(values) > 1 else ""
        axes.set(title=title + spread, xlabel="estimate")
    panels[0].set_yticks(places, [arrows(name) for name in truth])
    panels[0].invert_yaxis()
    keys = panels[0].get_legend_handles_labels()
    legend = figure.legend(*keys, loc="outside upper center", ncols=len(keys[0]))
    legend.get_lines()[0].set_markersize(9)
    return figure


@styled()
def plot_differences(pairs: Mapping[str, Mapping[str, Array]]) -> Figure:
    """Each array has a row for two models: the lead in F, that in log evidence, and its error."""
    figure = new_figure(9.5, 4.0)
    panels = figure.subplots(1, len(pairs), squeeze=False)[0]
    for axes, (title, series) in zip(panels, pairs.items(), strict=True):
        axes.axhline(0, color=FAINT, linewidth=0.6)
        for index, (label, rows) in enumerate(series.items()):
            lead, sampled, error = rows.T
            style = {"color": colour(index), "label": label, "elinewidth": 0.7}
            axes.errorbar(lead, lead - sampled, error, fmt="o", ms=2.5, **style)
        axes.set_xscale("symlog", linthresh=1, linscale=0.5)
        axes.xaxis.set_major_formatter("{x:g}")
        if max(np.abs(rows[:, 0] - rows[:, 1]).max() for rows in series.values()) > 20:
            axes.set_yscale("symlog", linthresh=10)
            axes.yaxis.set_major_formatter("{x:g}")
        axes.set_xlim(left=0)
        top = axes.get_ylim()[1]
        leads = np.linspace(0, top, 2000)
        axes.autoscale(False)
        axes.fill_between(leads, leads, top, color=FAINT, alpha=0.25, lw=0, label="order reversed")
        axes.set(title=title[0].upper() + title[1:], xlabel="lead in F (nats)")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, fontsize=8)
    panels[0].set_ylabel("that lead less the evidence's (nats)")
    return figure
