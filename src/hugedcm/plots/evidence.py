"""The evidence for each number of clusters."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hugedcm.plots.style import COLOURS, FAINT, new_figure, styled


def draw_evidence(axes: Axes, best: Mapping[int, float], against_worst: bool = False) -> None:
    """The best free energy of each K, against the best K or, as in the paper, the worst."""
    reference = (min if against_worst else max)(best.values())
    heights = [value - reference for value in best.values()]
    colours = [COLOURS[0] if height == max(heights) else FAINT for height in heights]
    bars = axes.bar([str(count) for count in best], heights, color=colours, width=0.6)
    texts = ["best" if not (height or against_worst) else f"{height:.1f}" for height in heights]
    axes.bar_label(bars, texts, padding=2)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.use_sticky_edges = against_worst
    axes.margins(y=0.12)
    axes.set_xlabel("number of clusters, K")
    axes.set_ylabel(f"F less that of the {'worst' if against_worst else 'best'} K (nats)")


@styled()
def plot_evidence(best: Mapping[int, float], restarts: Mapping[int, Sequence[float]]) -> Figure:
    """The best free energy of each K, and that of every restart, sorted within its K."""
    figure = new_figure(7.5, 3.2)
    left, right = figure.subplots(1, 2)
    draw_evidence(left, best)
    left.set_title("Evidence for each number of clusters")
    top = max(max(values) for values in restarts.values())
    for place, values in enumerate(restarts.values()):
        places = place + np.linspace(-0.3, 0.3, len(values) + 2)[1:-1]
        right.plot(places, np.sort(values) - top, "o", color=COLOURS[0], markersize=3)
    right.set_xticks(range(len(restarts)), [str(count) for count in restarts])
    right.set(title="Every restart", xlabel="number of clusters, K")
    right.set_ylabel("F less the highest (nats)")
    return figure
