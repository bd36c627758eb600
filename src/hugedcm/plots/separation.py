"""Every subject along the direction that separates the groups."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hugedcm.core.arrays import Array, Mask
from hugedcm.core.conventions import INTERVAL
from hugedcm.plots.style import COLOURS, FAINT, TRUTH, colour, new_figure, styled
from hugedcm.subgroups.assessment import Projection

MOST_NAMED = 8
MOST_WITH_INTERVALS = 300
UNIT = "SDs of a subject about its group"
_TITLES = {
    "subgroups": "Subjects along the direction that separates the clusters",
    "best_split": "Subjects along the best split, which the evidence does not support",
    "trait": "Subjects along the direction in which they differ most",
}


@styled()
def plot_separation(shown: Projection, outlying: Mask, ids: Sequence[str]) -> Figure:
    """Sorted, with a histogram above; or in a plane, where there are two directions."""
    is_plane = shown.positions.shape[1] == 2
    figure = new_figure(7.5, 5.2)
    sets = _sets(shown, outlying)
    if is_plane:
        axes = top = figure.subplots()
        heights, reach = shown.positions[:, 1], INTERVAL * shown.sds[:, 1]
        axes.set(ylabel=f"second direction ({UNIT})", ylim=_limits(heights, shown.sds[:, 1]))
    else:
        top, axes = figure.subplots(2, 1, sharex=True, height_ratios=[1, 3.5])
        heights, reach = shown.positions[:, 0].argsort().argsort() + 1.0, None
        _histogram(top, shown, sets)
        axes.set(ylabel="subjects, in order", yticks=[])
    along = shown.positions[:, 0]
    for name, (shade, own) in sets.items():
        if len(along) <= MOST_WITH_INTERVALS:
            up, across = None if reach is None else reach[own], INTERVAL * shown.sds[own, 0]
            axes.errorbar(
                along[own], heights[own], up, across, "none", color=shade, lw=0.7, alpha=0.45
            )
        marker, size = "x" if name == "outlier" else "o", 4 if len(along) < 200 else 1.5
        axes.plot(along[own], heights[own], marker, color=shade, markersize=size, label=name)
    for n in np.flatnonzero(outlying)[: MOST_NAMED * (outlying.sum() <= MOST_NAMED)]:
        axes.annotate(ids[n], (along[n], heights[n]), (4, -9), textcoords="offset points", size=7)
    unit = "SDs of what this direction leaves unexplained" if shown.along == "trait" else UNIT
    axes.set(xlabel=f"position ({unit})", xlim=_limits(along, shown.sds[:, 0]))
    top.set_title(_TITLES[shown.along])
    if len(sets) > 1:
        figure.legend(loc="outside right center")
    return figure


def _sets(shown: Projection, outlying: Mask) -> dict[str, tuple[str, Mask]]:
    """Only clusters that are reported get colours, which would make any split look real."""
    sets = {"subject": (COLOURS[0] if shown.along == "trait" else FAINT, ~outlying)}
    if shown.along == "subgroups":
        clusters = np.unique(shown.labels[~outlying])
        sets = {f"cluster {k + 1}": (colour(k), ~outlying & (shown.labels == k)) for k in clusters}
    return sets | ({"outlier": (TRUTH, outlying)} if outlying.any() else {})


def _limits(positions: Array, sds: Array) -> tuple[float, float]:
    """Subjects whose data say next to nothing may lie anywhere, and do not set the range."""
    typical = np.median(sds)
    informed = positions[sds <= 5 * typical]
    margin = INTERVAL * typical + 0.5
    return float(informed.min() - margin), float(informed.max() + margin)


def _histogram(axes: Axes, shown: Projection, sets: dict[str, tuple[str, Mask]]) -> None:
    along = shown.positions[:, 0]
    bins = np.linspace(*_limits(along, shown.sds[:, 0]), int(np.clip(len(along) // 3, 12, 60)))
    shades = [shade for shade, _ in sets.values()]
    axes.hist([along[own] for _, own in sets.values()], bins.tolist(), stacked=True, color=shades)
    axes.set_ylabel("subjects")
    axes.yaxis.get_major_locator().set_params(integer=True, nbins=3)  # type: ignore[call-arg]
