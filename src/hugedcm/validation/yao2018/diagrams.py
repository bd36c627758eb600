"""The graphical model of HUGE, and the schedule of its variational updates."""

from itertools import pairwise
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch, FancyBboxPatch, Patch

from hugedcm.plots.style import COLOURS, FAINT, new_figure, styled

Point = tuple[float, float]
_CENTRED: Any = {"ha": "center", "va": "center", "parse_math": True}

# Each node's symbol, place and parents. Those without parents are known, as are the data.
_NODES: dict[str, tuple[str, Point, tuple[str, ...]]] = {
    "weight prior": (r"$\alpha_0$", (0.6, 6.6), ()),
    "mean prior": (r"$m_0, \tau_0$", (3, 8.6), ()),
    "spread prior": (r"$S_0, \nu_0$", (5, 8.6), ()),
    "haemodynamic prior": (r"$\mu_h, \Sigma_h$", (7.2, 6.6), ()),
    "noise prior": ("$a_0, b_0$", (10, 6.6), ()),
    "inputs": ("$u$", (0.6, 0.8), ()),
    "weights": (r"$\pi$", (0.6, 4.9), ("weight prior",)),
    "mean": (r"$\mu_k$", (3, 6.6), ("mean prior", "covariance")),
    "covariance": (r"$\Sigma_k$", (5, 6.6), ("spread prior",)),
    "cluster": ("$d_n$", (2.3, 3.2), ("weights",)),
    "connectivity": (r"$\theta_n^{(c)}$", (4.4, 3.2), ("cluster", "mean", "covariance")),
    "haemodynamics": (r"$\theta_n^{(h)}$", (7.2, 3.2), ("haemodynamic prior",)),
    "noise precision": (r"$\lambda_{n,r}$", (10, 3.2), ("noise prior",)),
    "BOLD": ("$y_n$", (6.4, 0.8), ("inputs", "connectivity", "haemodynamics", "noise precision")),
}
_CAPTIONS = {
    "weights": (-0.3, -0.8),
    "mean": (-0.3, -0.8),
    "covariance": (0.5, -0.8),
    "cluster": (0, -0.8),
    "connectivity": (-0.4, -0.8),
    "haemodynamics": (1.0, 0.75),
    "noise precision": (0.25, -0.8),
    "BOLD": (1.1, -0.2),
    "inputs": (0, -0.8),
}
_PLATES = {
    "$k$ = 1 … $K$": (2.0, 5.1, 4.2, 2.3),
    "subjects $n$ = 1 … $N$": (1.55, -0.2, 10.1, 4.6),
    "regions $r$ = 1 … $R$": (9.3, 1.6, 2.1, 2.5),
}
_STEPS = (
    "Start from the prior, or from random values near it",
    r"Integrate each subject's DCM: $g(\mu_n)$ and its Jacobian $G_n$",
    r"Update the subjects' parameters: $\mu_n, \Sigma_n$ (Eq. 19)",
    "Update the noise precisions: $a_{n,r}, b_{n,r}$ (Eq. 21)",
    "Update the assignments: $q_{nk}$ (Eq. 18)",
    r"Update the cluster weights: $\alpha_k$ (Eq. 15)",
    r"Update the clusters: $m_k, \tau_k, \nu_k, S_k$ (Eq. 16)",
    "Evaluate the negative free energy $F$ (Eq. 24)",
    "Has $F$ stopped rising?",
    "Report the posterior and $F$",
)


def _canvas(title: str, across: Point, up: Point, scale: float) -> tuple[Figure, Axes]:
    figure = new_figure(scale * (across[1] - across[0]), scale * (up[1] - up[0]) + 0.3)
    axes = figure.subplots()
    axes.set(xlim=across, ylim=up, aspect=1, title=title)
    axes.set_axis_off()
    return figure, axes


def _arrow(
    axes: Axes, start: Point, end: Point, between: tuple[Patch, Patch] | None = None
) -> None:
    first, second = between or (None, None)
    style: Any = {"arrowstyle": "-|>", "mutation_scale": 11, "color": "#444444", "linewidth": 0.9}
    axes.add_patch(
        FancyArrowPatch(start, end, patchA=first, patchB=second, shrinkA=0, shrinkB=0, **style)
    )


@styled()
def plot_graphical_model() -> Figure:
    title = "Graphical model of HUGE; filled nodes are fixed or known"
    figure, axes = _canvas(title, (-0.3, 11.9), (-0.4, 9.3), 0.55)
    for text, (x, y, width, height) in _PLATES.items():
        axes.add_patch(FancyBboxPatch((x, y), width, height, "round,pad=0.05", ec=FAINT, fc="none"))
        axes.text(x + width - 0.05, y + 0.08, text, ha="right", fontsize=7.5, parse_math=True)
    circles = {}
    for name, (symbol, place, parents) in _NODES.items():
        shade = "white" if parents and name != "BOLD" else "#CFE3F1"
        circles[name] = axes.add_patch(Circle(place, 0.55, fc=shade, ec="black", lw=0.9))
        axes.text(*place, symbol, fontsize=10.5, **_CENTRED)
    for name, (_, place, parents) in _NODES.items():
        for parent in parents:
            _arrow(axes, _NODES[parent][1], place, (circles[parent], circles[name]))
    for name, (right, up) in _CAPTIONS.items():
        x, y = _NODES[name][1]
        axes.text(x + right, y + up, name, fontsize=7.5, color=COLOURS[0], **_CENTRED)
    return figure


@styled()
def plot_schedule() -> Figure:
    """Figure 2, the schedule of the updates. Their order is that of `hugedcm.huge.published`."""
    last = len(_STEPS) - 1
    figure, axes = _canvas("Variational update schedule", (-4.3, 5), (-last - 0.5, 0.5), 0.56)
    boxes = []
    for row, text in enumerate(_STEPS):
        shade = "#CFE3F1" if row in (0, last) else "#FBE8BF" if row == last - 1 else "white"
        box = FancyBboxPatch((-3.9, -row - 0.2), 7.8, 0.4, "round,pad=0.1", fc=shade, lw=0.9)
        boxes.append(axes.add_patch(box))
        axes.text(0, -row, text, **_CENTRED)
    for row, pair in enumerate(pairwise(boxes)):
        _arrow(axes, (0, -row), (0, -row - 1), pair)
    axes.plot([4, 4.7, 4.7], [1 - last, 1 - last, -1], color="#444444", linewidth=0.9)
    _arrow(axes, (4.7, -1), (4, -1))
    axes.text(4.35, 1.2 - last, "no", **_CENTRED)
    axes.text(0.45, 0.5 - last, "yes", **_CENTRED)
    return figure
