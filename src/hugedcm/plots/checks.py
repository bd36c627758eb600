"""How far clusters can be trusted: stability, the null distribution, and calibration."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hugedcm.core.arrays import Array, Indices
from hugedcm.plots.style import COLOURS, FAINT, TRUTH, colour, new_figure, styled

MOST_NAMED = 60
EVIDENCE = "log Bayes factor for subgroups"


@styled()
def plot_stability(
    together: Array, stability: Array, clusters: Indices, ids: Sequence[str]
) -> Figure:
    """The consensus matrix, and beside each of its rows that subject's stability."""
    order, named = np.lexsort((-stability, clusters)), len(ids) <= MOST_NAMED
    figure = new_figure(8.5, max(4.0, 1.3 + 0.105 * min(len(ids), MOST_NAMED)))
    left, right = figure.subplots(1, 2, sharey=True, width_ratios=[3, 1])
    shades = colormaps["Blues"].with_extremes(bad=FAINT)
    image = left.imshow(together[np.ix_(order, order)], shades, vmin=0, vmax=1, aspect="auto")
    figure.colorbar(image, ax=left, location="bottom", shrink=0.6, label="share of subsamples")
    left.set_title("How often two subjects share a cluster")
    left.set_xticks([])
    left.set_yticks(range(len(ids) * named), [ids[n] for n in order] * named, fontsize=6.5)
    for cluster in np.unique(clusters):
        rows = np.flatnonzero(clusters[order] == cluster)
        right.barh(
            rows, stability[order][rows], color=colour(cluster), label=f"cluster {cluster + 1}"
        )
    right.set(xlim=(0, 1), xlabel="overlap with its own cluster", title="Each subject's stability")
    right.tick_params(left=False)
    figure.legend(loc="outside right upper")
    return figure


def _evidence_axis(axes: Axes, values: Sequence[float], strong: float) -> None:
    axes.set_xscale("symlog", linthresh=10, linscale=2)
    low, high = min(-6, min(values) * 1.3), max(6, max(values) * 1.7)
    ticks = [-100, -10, -5, 0, strong, 10, 30, 100, 300, 1000, 10000]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set(xlim=(low, high), xlabel=EVIDENCE)
    axes.axvline(strong, color=FAINT, linestyle=":")


def _strip(axes: Axes, place: float, values: Array | Sequence[float], shade: str) -> None:
    heights = place + np.linspace(-0.3, 0.3, len(values) + 2)[1:-1]
    axes.plot(values, heights, "o", color=shade, markersize=3, alpha=0.7, markeredgewidth=0)


@styled()
def plot_null(null: Array, observed: float, strong: float) -> Figure:
    """Log Bayes factors, with a line at that which counts as `strong`."""
    figure = new_figure(6.5, 2.2)
    axes = figure.subplots()
    _strip(axes, 0, null, COLOURS[0])
    axes.plot(observed, 1, "D", color=TRUTH)
    _evidence_axis(axes, [*null, observed], strong)
    axes.set_yticks([0, 1], [f"{len(null)} cohorts without\nsubgroups", "this cohort"])
    axes.set(ylim=(-0.5, 1.5), title="The evidence, against what chance gives")
    return figure


@styled()
def plot_calibration(
    evidence: Mapping[str, Sequence[float]],
    shares: Mapping[tuple[float, float, int], float],
    strong: float,
) -> Figure:
    """`shares` is how often subgroups are found, by separation, SNR and sample size."""
    figure = new_figure(11, 4.4)
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    for place, (name, values) in enumerate(evidence.items()):
        _strip(left, place, values, COLOURS[name.startswith("two")])
    _evidence_axis(left, [value for values in evidence.values() for value in values], strong)
    left.set_yticks(range(len(evidence)), list(evidence))
    left.invert_yaxis()
    left.set_title("Each cohort; strong evidence is right of the line")

    separations, ratios, sizes = (sorted(set(levels)) for levels in zip(*shares, strict=True))
    designs = [(size, snr) for size in sizes for snr in ratios]
    for number, (size, snr) in enumerate(designs):
        nudged = np.add(separations, 0.03 * (number - (len(designs) - 1) / 2))  # Rates often tie.
        rates = [shares[separation, snr, size] for separation in separations]
        right.plot(nudged, rates, "o-", color=colour(number), label=f"{size}, {snr:g}")
    right.set(xticks=separations, xlabel="separation of the groups", ylabel="share of cohorts")
    right.set(ylim=(-0.05, 1.05), title="Subgroups found")
    right.legend(title="subjects, SNR", loc="upper left")
    return figure
