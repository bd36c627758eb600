"""Observed and fitted responses, and the sources' activity behind them."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hugedcm.core.arrays import Array
from hugedcm.models.erp.network import SourceNetwork
from hugedcm.models.erp.prediction import fitted_responses, pyramidal_voltages
from hugedcm.models.erp.recording import ErpRecording
from hugedcm.models.erp.tables import mode_names
from hugedcm.plots.style import FAINT, colour, new_figure, styled

SHOWN_MODES = 3


@styled()
def plot_responses(
    network: SourceNetwork, subjects: Mapping[str, tuple[ErpRecording, Array]]
) -> Figure:
    """A column for each titled recording and its parameters: the modes, then the sources."""
    modes = min(recording.responses.shape[2] for recording, _ in subjects.values())
    modes = min(modes, SHOWN_MODES) if network.has_dipoles else modes
    heights = [1.3] * modes + [0.7] * len(network.sources)
    figure = new_figure(max(6, 4 * len(subjects)), 1.2 + sum(heights))
    grid = figure.subplots(
        len(heights), len(subjects), sharex="col", squeeze=False, height_ratios=heights
    )
    conditions = [*dict.fromkeys(name for own, _ in subjects.values() for name in own.conditions)]
    for column, (title, (recording, parameters)) in zip(grid.T, subjects.items(), strict=True):
        times, observed = recording.timing.times, recording.responses
        fitted = fitted_responses(network, recording, parameters)
        voltages = pyramidal_voltages(network, recording, parameters)
        shown = np.arange(modes)
        if network.has_dipoles:
            shown = np.argsort(-observed.var(axis=(0, 1)))[:modes]
        for row, name in enumerate(recording.conditions):
            shade = colour(conditions.index(name))
            for axes, mode in zip(column, shown, strict=False):
                axes.plot(times, observed[row, :, mode], color=shade, linewidth=0.6)
                axes.plot(times, fitted[row, :, mode], color=shade, linewidth=1.8)
                axes.set_ylabel(mode_names(network, recording)[mode])
            for number, axes in enumerate(column[modes:]):
                axes.plot(times, voltages[row, :, number], color=shade, linewidth=1.4)
                axes.set(ylabel=f"{network.sources[number]}\n(mV)", facecolor="#F5F5F5")
        column[0].set_title(title, fontsize=9)
        column[-1].set_xlabel("time after the stimulus (ms)")
    key = [Line2D([], [], color=colour(n)) for n in range(len(conditions))]
    key += [Line2D([], [], color=FAINT, linewidth=width) for width in (0.6, 1.8)]
    labels = [*conditions, "observed", "fitted"]
    figure.legend(key, labels, loc="outside upper right", ncols=min(len(key), 8))
    figure.align_ylabels()
    return figure
