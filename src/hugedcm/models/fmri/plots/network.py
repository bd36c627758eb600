"""A network as a diagram. Lengths are in radii of a region's circle."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Polygon
from matplotlib.text import Text
from numpy.typing import NDArray

from hugedcm.models.fmri.network import Coupling, Network
from hugedcm.plots.style import COLOURS, FAINT, new_figure, styled

Points = NDArray[np.complex128]  # x + iy

POSITIVE, NEGATIVE, PLAIN = COLOURS[5], COLOURS[0], "#444444"
SPACING, LETTER, LONGEST_NAME = 6.0, 0.46, 22
INCHES_PER_RADIUS = 0.27
_STEPS = np.linspace(0, 1, 61)


class _Label(Text):
    """Text that scales with the diagram, so that what is apart at one size is apart at all."""

    height = LETTER

    def draw(self, renderer: Any) -> None:
        low, high = self.get_transform().transform([(0, 0), (0, self.height)])
        self.set_fontsize((high[1] - low[1]) / renderer.points_to_pixels(1))
        super().draw(renderer)


def _centres(count: int) -> Points:
    if count == 4:
        return np.array([SPACING / 2 * corner for corner in (-1 + 1j, 1 + 1j, -1 - 1j, 1 - 1j)])
    radius = SPACING / 2 / np.sin(np.pi / max(count, 2))
    first = np.pi if count == 2 else np.pi / 2 + np.pi / count * (count % 2 == 0)
    return radius * np.exp(1j * (first - 2 * np.pi * np.arange(count) / count))


def _curve(start: complex, end: complex, bend: float) -> Points:
    """A parabola whose middle lies `bend` to the left of the straight way."""
    sideways = 1j * (end - start) / abs(end - start)
    return start + (end - start) * _STEPS + 4 * bend * sideways * _STEPS * (1 - _STEPS)


def _short(name: str) -> str:
    return name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 1] + "…"


def _half_size(text: str) -> complex:
    return complex(0.31 * LETTER * len(text) + 0.12, 0.7 * LETTER)


class _Diagram:
    """Draws, and remembers where there is ink, so that each label goes where there is least."""

    def __init__(
        self,
        axes: Axes,
        network: Network,
        weights: Mapping[str, float] | None,
        largest: float | None,
    ) -> None:
        self.axes, self.network, self.is_weighted = axes, network, weights is not None
        self.weights = {k: v for k, v in (weights or {}).items() if k in network.coupling_names}
        self.largest = largest or max(map(abs, self.weights.values()), default=0) or 1
        self.centres = dict(zip(network.regions, _centres(len(network.regions)), strict=True))
        self.links = {(one.source, one.target) for one in network.couplings if one.kind != "C"}
        self.ink: Points = np.zeros(0, complex)

    def outside(self, points: Points) -> Points:
        gaps = abs(points[:, None] - np.array(list(self.centres.values())))
        return points[gaps.min(axis=1) > 1.03]

    def route(self, source: str, target: str) -> Points:
        start, end = self.centres[source], self.centres[target]
        if source == target:
            outward = start / abs(start)
            return self.outside(start + outward * (1.3 - 0.6 * np.exp(2j * np.pi * _STEPS)))
        return self.outside(_curve(start, end, 0.5 * ((target, source) in self.links)))

    def shade(self, one: Coupling) -> str:
        value = self.weights.get(one.name)
        if value is None:
            return FAINT if self.is_weighted else PLAIN
        return POSITIVE if value >= 0 else NEGATIVE

    def number(self, one: Coupling) -> str:
        value = self.weights.get(one.name)
        return "" if value is None else f"{value:+.2f}".replace("-", "\N{MINUS SIGN}")

    def line(self, points: Points, one: Coupling) -> None:
        """An arrow for A and C, and a dashed line with a dot at its end for B and D."""
        share = (
            min(abs(self.weights.get(one.name, 0)) / self.largest, 1) if self.is_weighted else 0.25
        )
        width, shade, tip = 0.6 + 2.4 * share, self.shade(one), points[-1]
        self.ink = np.append(self.ink, points)
        if one.gate is None:
            length = 0.3 + 0.15 * share
            points = points[: np.flatnonzero(abs(points - tip) > 0.7 * length)[-1] + 1]
            back = (points[-1] - tip) / abs(points[-1] - tip) * length
            head = tip + back * np.array([0, 1 + 0.4j, 1 - 0.4j])
            self.axes.add_patch(Polygon(np.c_[head.real, head.imag], color=shade, linewidth=0))
        else:
            dot = Circle((tip.real, tip.imag), 0.14, fc=shade, ec="white", lw=0.5, zorder=3)
            self.axes.add_patch(dot)
        style = "-" if one.gate is None else (0, (2, 1))
        self.axes.plot(points.real, points.imag, color=shade, lw=width, ls=style, gid=one.name)

    def write(self, place: complex, text: str, shade: str, height: float = LETTER) -> None:
        label = _Label(place.real, place.imag, text, color=shade, ha="center", va="center")
        label.height = height
        label.set(parse_math=False, in_layout=False, clip_on=False, zorder=4)
        self.axes.add_artist(label)

    def crowding(self, places: Points, half: complex) -> NDArray[np.float64]:
        offsets = self.ink - places[:, None]
        inside = (abs(offsets.real) < half.real + 0.1) & (abs(offsets.imag) < half.imag + 0.1)
        return inside.sum(axis=1).astype(float)

    def label(self, text: str, shade: str, feet: Points, ways: Points, gap: float) -> Points:
        """Write the text `gap` away from the first free foot, and return the way back to it."""
        half, ends = _half_size(text), feet + gap * ways
        slopes = np.maximum(abs(ways.real) / half.real, abs(ways.imag) / half.imag)
        places = ends + ways / slopes
        cost = self.crowding(places, half) + 0.02 * np.arange(len(feet))
        if gap > 0.5:
            cost += sum(self.crowding(feet + part * gap * ways, 0j) for part in (0.4, 0.6, 0.8))
        best = int(np.argmin(cost))
        self.write(places[best], text, shade)
        across = np.linspace(-half.real, half.real, 3 * len(text) + 2)
        box = across[:, None] + 1j * half.imag * np.linspace(-1, 1, 5)
        self.ink = np.append(self.ink, places[best] + box)
        return _curve(ends[best], feet[best], 0)

    def beside(self, route: Points, *fractions: float) -> tuple[Points, Points]:
        """Places along a route, with the directions that lead away: its left, then its right."""
        at = (np.array(fractions) * (len(route) - 2)).round().astype(int)
        along = route[at + 1] - route[at]
        left = 1j * along / abs(along)
        if abs(route[0] - route[-1]) < 1.5:  # A loop runs anticlockwise, and has no room within.
            return route[at], -left
        return np.tile(route[at], 2), np.append(left, -left)

    def region(self, name: str) -> None:
        centre = self.centres[name]
        circle = Circle((centre.real, centre.imag), 1, fc="#F3F3F3", ec=PLAIN, lw=0.9, zorder=2)
        self.axes.add_patch(circle)
        lines = textwrap.wrap(_short(name), 9) or [""]
        height = min(0.62, 2.9 / max(1, *map(len, lines)), 1.2 / len(lines))
        self.write(centre, "\n".join(lines), "black", height)
        disc = np.outer(np.linspace(0.2, 1, 5), np.exp(2j * np.pi * _STEPS))
        self.ink = np.append(self.ink, centre + disc)

    def gate(self, one: Coupling) -> Points:
        start, route = self.centres[str(one.gate)], self.route(one.source, one.target)
        is_own = one.gate in (one.source, one.target)
        end = route[len(route) // 2]
        return self.outside(_curve(start, end, 1.0 if is_own else 0.25))

    def input(self, one: Coupling) -> None:
        text = f"{_short(one.gate or one.source)} {self.number(one)}".strip()
        if one.kind == "C":
            centre = self.centres[one.target]
            turns = np.radians([65, -65, 85, -85, 45, -45, 105, -105, 125, -125, 180])
            ways = centre / abs(centre) * np.exp(1j * turns)
            feet = centre + 1.03 * ways
        else:
            route = self.route(one.source, one.target)
            feet, ways = self.beside(route, 0.5, 0.3, 0.7, 0.4, 0.6, 0.2, 0.8)
        self.line(self.label(text, self.shade(one), feet, ways, gap=1.2), one)

    def draw(self) -> None:
        for name in self.network.regions:
            self.region(name)
        couplings = self.network.couplings
        routes = {one: self.route(one.source, one.target) for one in couplings if one.kind == "A"}
        for source, target in sorted(self.links - {(one.source, one.target) for one in routes}):
            unused = self.route(source, target)  # It exists only while it is modulated.
            self.axes.plot(unused.real, unused.imag, color="#BBBBBB", lw=0.8)
        routes |= {one: self.gate(one) for one in couplings if one.kind == "D"}
        for one, route in routes.items():
            self.line(route, one)
        for one, route in routes.items():
            if text := self.number(one):
                places = self.beside(route, 0.5, 0.65, 0.35, 0.8, 0.2)
                self.label(text, self.shade(one), *places, gap=0.12)
        for one in couplings:
            if one.kind in "BC":
                self.input(one)


def draw_network(
    axes: Axes,
    network: Network,
    weights: Mapping[str, float] | None = None,
    largest: float | None = None,
) -> None:
    """Connections and driving inputs are arrows; modulations and gates end in a dot.

    `weights` are by the couplings' names: positive is orange, negative blue, and missing grey.
    `largest` is the weight of the widest line; diagrams that share it can be compared.
    """
    diagram = _Diagram(axes, network, weights, largest)
    diagram.draw()
    x, y = diagram.ink.real, diagram.ink.imag
    axes.set(xlim=(x.min() - 0.3, x.max() + 0.3), ylim=(y.min() - 0.3, y.max() + 0.3), aspect=1)
    axes.set_axis_off()


@styled()
def plot_networks(network: Network, weights: Mapping[str, Mapping[str, float]]) -> Figure:
    """A diagram for each title, all on one scale."""
    largest = max((abs(value) for own in weights.values() for value in own.values()), default=1)
    columns = min(len(weights), 2 if len(network.regions) <= 4 else 1)
    figure, rows = new_figure(5, 5), -(-len(weights) // columns)
    for place, (title, own) in enumerate(weights.items(), start=1):
        # At the top of its cell, or the layout would leave no room for the title.
        axes = figure.add_subplot(rows, columns, place, anchor="N")
        draw_network(axes, network, own, largest)
        axes.set_title(title, loc="center")
    limits = np.array([[axes.get_xlim(), axes.get_ylim()] for axes in figure.axes])
    low, high = limits[..., 0].min(axis=0), limits[..., 1].max(axis=0)
    for axes in figure.axes:
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    width, height = (high - low) * min(INCHES_PER_RADIUS, 12 / max(high - low))
    figure.set_size_inches(columns * max(width + 0.3, 3.5), rows * (height + 0.4) + 0.2)
    return figure
