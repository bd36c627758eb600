from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.image import imread
from matplotlib.patches import Polygon

from hugedcm.io.figures import save_figure
from hugedcm.models.fmri.network import Coupling, Network
from hugedcm.models.fmri.plots.network import NEGATIVE, POSITIVE, plot_networks

SQUARE = Network.of(
    "abcd",
    ["u", "v", "w"],
    [Coupling("A", *ends) for ends in ("ab", "ba", "cd", "dc", "ac", "ca", "bd", "db")]
    + [Coupling("C", "u", region) for region in "abcd"]
    + [Coupling("B", region, region, gate) for region in "abcd" for gate in "vw"],
)
GATED = Network.of(
    "abc", ["u"], [Coupling("A", "a", "b"), Coupling("B", "a", "b", "u"), Coupling("D", *"abc")]
)


def plot_network(network, weights=None):
    return plot_networks(network, {"": weights or {}})


def parts(axes):
    places = {text.get_text(): complex(*text.get_position()) for text in axes.texts}
    return places, {line.get_gid(): line for line in axes.lines}


def points(line):
    return line.get_xydata() @ [1, 1j]


def test_four_regions_make_a_square_in_reading_order():
    places, _ = parts(plot_network(SQUARE).axes[0])
    a, b, c, d = (places[name] for name in "abcd")
    assert (b - a).real > 0
    assert b - a == d - c == 1j * (c - a) == (b - a).real


@pytest.mark.parametrize("count", [1, 2, 3, 5, 12])
def test_every_coupling_is_drawn_from_its_source_to_its_target(count):
    regions = [f"R{n}" for n in range(count)]
    links = [Coupling("A", *ends) for one in regions for ends in ((one, "R0"), ("R0", one))]
    network = Network.of(regions, ["u"], [*links, Coupling("C", "u", "R0")])
    axes = plot_network(network).axes[0]
    places, lines = parts(axes)
    assert set(lines) == set(network.coupling_names)
    tips = np.array([one.xy[0] @ [1, 1j] for one in axes.patches if isinstance(one, Polygon)])
    for one in network.couplings:
        route = points(lines[one.name])
        assert min(places, key=lambda name: abs(places[name] - route[0])) == one.source
        tip = tips[abs(tips - route[-1]).argmin()]
        assert abs(tip - places[one.target]) < abs(route[-1] - places[one.target])


def test_modulations_and_gates_end_on_their_connection():
    places, lines = parts(plot_network(GATED).axes[0])
    for name in "B[u:a->b]", "D[c:a->b]":
        assert points(lines[name])[-1] in points(lines["A[a->b]"])
    assert abs(points(lines["D[c:a->b]"])[0] - places["c"]) < 1.2


def test_weights_give_colour_width_and_number_on_one_scale():
    weights = {"first": {"A[a->b]": 0.8, "A[a->a]": -0.2}, "second": {"A[a->b]": 0.2}}
    (places, first), (_, second) = map(parts, plot_networks(GATED, weights).axes)
    assert (first["A[a->b]"].get_color(), first["A[a->a]"].get_color()) == (POSITIVE, NEGATIVE)
    assert first["A[a->b]"].get_lw() > first["A[a->a]"].get_lw() == second["A[a->b]"].get_lw()
    assert {"+0.80", "\N{MINUS SIGN}0.20"} <= set(places)


def test_no_labels_overlap_in_a_crowded_network():
    figure = plot_network(SQUARE, dict.fromkeys(SQUARE.coupling_names, -0.25))
    FigureCanvasAgg(figure).draw()
    boxes = [text.get_window_extent() for text in figure.axes[0].texts]
    assert len(boxes) == 4 + len(SQUARE.couplings)
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_titles_stay_inside_a_flat_figure_with_a_note(tmp_path):
    pair = Network.of("ab", ["u"], [Coupling("A", "a", "b"), Coupling("C", "u", "a")])
    weights = dict.fromkeys(pair.coupling_names, 0.4)
    figure = plot_networks(pair, {"Cluster 1": weights, "Cluster 2": weights})
    save_figure(figure, tmp_path / "network.png", note="simulated")
    assert (imread(tmp_path / "network.png")[0] == 1).all()
