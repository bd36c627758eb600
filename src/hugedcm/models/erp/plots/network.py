"""The sources as a hierarchy, with the stimulus at the bottom."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch

from hugedcm.models.erp.network import SourceNetwork
from hugedcm.plots.style import COLOURS, FAINT, new_figure, styled

LINES = {"forward": "-", "backward": (0, (4, 2)), "lateral": (0, (1, 1.5))}
BENDS = {"forward": 0.22, "backward": 0.22, "lateral": 0.3}
INCHES = 1.7  # Between neighbouring sources.
LONGEST_NAME = 14


def places_of(network: SourceNetwork) -> dict[str, complex]:
    """A source stands as high as the fewest forward steps that lead to it from a driven one."""
    upward = [*network.forward, *((b, a) for a, b in network.backward)]
    level = dict.fromkeys(network.driving, 0)
    while reached := {b: level[a] + 1 for a, b in upward if a in level and b not in level}:
        level |= reached
    top = max(level.values())
    rows: dict[int, list[str]] = {}
    for source in network.sources:
        rows.setdefault(level.get(source, top + 1), []).append(source)
    return {
        source: complex(1.25 * (place - (len(row) - 1) / 2), height)
        for height, row in rows.items()
        for place, source in enumerate(row)
    }


def _shade(value: float | None) -> str:
    return FAINT if value is None else COLOURS[5] if value >= 0 else COLOURS[0]


def _number(value: float) -> str:
    return f"{value:+.2f}".replace("-", "\N{MINUS SIGN}")


def draw_network(
    axes: Axes, network: SourceNetwork, values: Mapping[str, float], effect: str | None
) -> None:
    """With the values of A, or with those of B for one `effect`."""
    places = places_of(network)
    for source, at in places.items():
        gain = values.get(f"B[{effect}:{source}->{source}]") if effect else None
        text = source if len(source) <= LONGEST_NAME else f"{source[: LONGEST_NAME - 1]}…"
        text += "" if gain is None else f"\n{_number(gain)}"
        box = {"boxstyle": "round,pad=0.4", "fc": "#F3F3F3", "ec": _shade(gain), "lw": 1.5}
        axes.text(at.real, at.imag, text, ha="center", va="center", bbox=box, zorder=3)
    for source in network.driving:
        at = places[source]
        arrow = {"arrowstyle": "-|>", "color": "#444444", "shrinkB": 17}
        axes.annotate("", (at.real, at.imag), (at.real, at.imag - 0.45), arrowprops=arrow)
    drawn: list[tuple[str, str]] = []
    for pathway, connections in network.pathways.items():
        for source, target in connections:
            name = f"B[{effect}:" if effect else f"A[{pathway}:"
            value, start, end = (
                values.get(f"{name}{source}->{target}]"),
                places[source],
                places[target],
            )
            # Further out for each connection that the pair already has.
            bend = BENDS[pathway] + 0.3 * drawn.count((source, target))
            drawn.append((source, target))
            line = FancyArrowPatch(
                (start.real, start.imag),
                (end.real, end.imag),
                connectionstyle=f"arc3,rad={bend}",
                arrowstyle="-|>",
                mutation_scale=12,
                shrinkA=19,
                shrinkB=19,
                linestyle=LINES[pathway],
                linewidth=1 + 2 * min(abs(value or 0), 1),
                color=_shade(value),
            )
            axes.add_patch(line)
            if value is not None:
                middle = (start + end) / 2 - 0.5j * bend * (end - start)
                clear = {"fc": "white", "ec": "none", "pad": 0.8}
                style: Any = {"color": _shade(value), "fontsize": 8, "ha": "center", "va": "center"}
                axes.text(middle.real, middle.imag, _number(value), bbox=clear, **style)
    points = np.array([*places.values()])
    axes.set_xlim(points.real.min() - 0.5, points.real.max() + 0.5)
    axes.set_ylim(-0.5, points.imag.max() + 0.35)
    axes.set_aspect(1)
    axes.set_axis_off()


@styled()
def plot_networks(network: SourceNetwork, panels: Mapping[str, Mapping[str, float]]) -> Figure:
    """A row for each title: the connections, and then each effect's changes."""
    effects, points = [None, *network.modulating], np.array([*places_of(network).values()])
    width, height = INCHES * (np.ptp(points.real) + 1), INCHES * (points.imag.max() + 0.85)
    figure = new_figure(max(width, 2.8) * len(effects) + 0.3, (height + 0.5) * len(panels) + 0.3)
    grid = figure.subplots(len(panels), len(effects), squeeze=False)
    for row, (title, values) in zip(grid, panels.items(), strict=True):
        for axes, effect in zip(row, effects, strict=True):
            draw_network(axes, network, values, effect)
            shown = f"change with {effect}" if effect else "connections"
            axes.set_title(f"{title}\n{shown}", loc="center", fontsize=9)
    return figure
