"""Figures 1 to 14 of the paper, and the further ones that compare the schemes."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hugedcm.io.figures import save_figure
from hugedcm.io.text.tables import read_table
from hugedcm.models.fmri.plots.network import draw_network
from hugedcm.plots.clusters import draw_assignments, draw_intervals, draw_weights
from hugedcm.plots.evidence import draw_evidence
from hugedcm.plots.recovery import (
    MEASURES,
    METHOD_COLOURS,
    draw_spread,
    plot_replicates,
    plot_shrinkage,
)
from hugedcm.plots.style import TRUTH, new_figure, styled
from hugedcm.validation.yao2018.diagrams import plot_graphical_model, plot_schedule
from hugedcm.validation.yao2018.findings import Estimate, Findings
from hugedcm.validation.yao2018.fitting import Shrinkage

logger = logging.getLogger(__name__)

TITLES = {
    "two_region": "Two-region DCM",
    "three_region": "Three-region DCM",
    "aphasia_stand_in": "Aphasia model, simulated stand-in",
}
AS_IN_PAPER, ALL_METHODS = ("published", "mcmc"), ("published", "ascent", "mcmc")
# The paper's third panel is a modulation of R2 -> R3, which the authors' toolbox does not have.
SHRINKAGE_PANELS = ("A[R1->R1]", "A[R2->R3]", "B[u2:R1->R3]")


def _method(study: Findings, method: str) -> tuple[str, Estimate]:
    if method != "mcmc":
        return f"VB, {method}", study.schemes[method].estimate
    return "MCMC" if study.mcmc.converged else "MCMC, not converged", study.mcmc.estimate


def _assignments(axes: Axes, study: Findings, method: str) -> None:
    name, estimate = _method(study, method)
    draw_assignments(axes, estimate.assignments, study.labels)
    axes.set_title(f"{name}: balanced purity {estimate.purity:.1%}", pad=18)


def _means_by_method(rows: Sequence[Axes], study: Findings, methods: Sequence[str]) -> None:
    """A panel for each cluster. An empty one has no mean to show."""
    for k, axes in enumerate(rows):
        series = {}
        for name, estimate in (_method(study, method) for method in methods):
            size = estimate.sizes[k]
            mean, lower, upper = (one[k] if size else one[k] * np.nan for one in estimate.intervals)
            series[f"{name} ({f'n = {size}' if size else 'empty'})"] = mean, lower, upper
        places = np.arange(len(study.names))
        axes.hlines(study.truth[k], places - 0.4, places + 0.4, color=TRUTH, lw=1, label="truth")
        draw_intervals(axes, study.names, series, colours=[METHOD_COLOURS[m] for m in methods])
        axes.tick_params(labelbottom=axes is rows[-1])
        axes.set_title(f"Mean of cluster {k + 1}")


def _means_by_cluster(axes: Axes, study: Findings, method: str) -> None:
    name, estimate = _method(study, method)
    (mean, lower, upper), filled = estimate.intervals, np.flatnonzero(estimate.sizes)
    series = {
        f"cluster {k + 1} (n = {estimate.sizes[k]})": (mean[k], lower[k], upper[k]) for k in filled
    }
    draw_intervals(axes, study.names, series, list(study.truth[filled]))
    axes.set_title(f"{name}: cluster means")


def networks(studies: Mapping[str, Findings], *names: str) -> Figure:
    figure = new_figure(4.6 * len(names), 4.6)
    for panel, name in zip(figure.subfigures(1, len(names), squeeze=False)[0], names, strict=True):
        draw_network(panel.subplots(), studies[name].network)
        panel.suptitle(TITLES[name], fontsize=10)
    return figure


def regularisation(study: Findings, shrinkage: Shrinkage) -> Figure:
    series = {
        "truth": shrinkage.truth,
        "single subject": shrinkage.alone,
        "empirical Bayes": shrinkage.matched,
    }
    chosen = [name for name in SHRINKAGE_PANELS if name in study.names] or study.names[:3]
    return plot_shrinkage(study.names, series, chosen)


def assignments(study: Findings) -> Figure:
    figure = new_figure(9, 5)
    for axes, method in zip(figure.subplots(2), AS_IN_PAPER, strict=True):
        _assignments(axes, study, method)
    return figure


def cluster_means(study: Findings) -> Figure:
    figure = new_figure(9, 1.2 + 2.1 * len(study.truth))
    _means_by_method(list(figure.subplots(len(study.truth))), study, AS_IN_PAPER)
    return figure


def evidence(study: Findings) -> Figure:
    figure = new_figure(5, 3.6)
    draw_evidence(figure.subplots(), study.schemes["published"].evidence, against_worst=True)
    return figure


def weights(study: Findings) -> Figure:
    fits = {count: fit for count, fit in study.schemes["published"].fits.items() if count > 1}
    figure = new_figure(max(5, 3 * len(fits)), 3.4)
    row = figure.subplots(1, len(fits), sharey=True, squeeze=False)[0]
    for axes, (count, fit) in zip(row, fits.items(), strict=True):
        draw_weights(axes, fit.weights)
        axes.set_title(f"K = {count}")
        axes.label_outer()
    return figure


def variational_summary(study: Findings) -> Figure:
    figure = new_figure(10, 7)
    panels = figure.subplot_mosaic("FA;MM", width_ratios=[1, 2.4])
    draw_evidence(panels["F"], study.schemes["published"].evidence, against_worst=True)
    panels["F"].set_title("Best restart of each K", pad=18)
    _assignments(panels["A"], study, "published")
    _means_by_cluster(panels["M"], study, "published")
    return figure


def sampled_summary(study: Findings) -> Figure:
    figure = new_figure(10, 6.5)
    top, bottom = figure.subplots(2, height_ratios=[1, 1.4])
    _assignments(top, study, "mcmc")
    _means_by_cluster(bottom, study, "mcmc")
    return figure


def schemes(study: Findings) -> Figure:
    count = len(study.truth)
    figure = new_figure(10, 6.6 + 1.9 * count)
    rows = list(figure.subplots(3 + count, height_ratios=[0.5] * 3 + [1] * count))
    for axes, method in zip(rows, ALL_METHODS, strict=False):
        _assignments(axes, study, method)
    _means_by_method(rows[3:], study, ALL_METHODS)
    return figure


def restarts(studies: Mapping[str, Findings]) -> Figure:
    figure = new_figure(11, 3.8)
    for axes, (name, study) in zip(figure.subplots(1, len(studies)), studies.items(), strict=True):
        spread: dict[str, dict[int, list[float]]] = {scheme: {} for scheme in study.schemes}
        for scheme, found in study.schemes.items():
            for one in found.restarts:
                if one.free_energy is not None:
                    spread[scheme].setdefault(one.clusters, []).append(one.free_energy)
        draw_spread(axes, spread)
        axes.set_title(TITLES[name])
    figure.axes[0].legend(loc="lower right")
    return figure


def figures(
    studies: Mapping[str, Findings], shrinkage: Shrinkage
) -> Iterator[tuple[str, Figure, str | None, str | None]]:
    """Each figure with its file's stem, its heading and its note."""
    two, three, aphasia = (studies[name] for name in TITLES)
    of_two, of_three, of_aphasia = TITLES.values()
    first = f"{of_three}: shrinkage in the first {len(shrinkage.truth)} subjects"
    yield "figure_01", plot_graphical_model(), None, None
    yield "figure_02", plot_schedule(), None, None
    yield "figure_03", networks(studies, "two_region", "three_region"), None, None
    yield "figure_04", networks(studies, "aphasia_stand_in"), None, aphasia.note
    yield "figure_05", regularisation(three, shrinkage), first, three.note
    yield "figure_06", assignments(two), f"{of_two}: assignments, K = 2", two.note
    yield "figure_07", cluster_means(two), f"{of_two}: cluster means, K = 2", two.note
    yield "figure_08", evidence(two), f"{of_two}: model comparison", two.note
    yield "figure_09", weights(two), f"{of_two}: cluster weights", two.note
    yield "figure_10", assignments(three), f"{of_three}: assignments, K = 3", three.note
    yield "figure_11", cluster_means(three), f"{of_three}: cluster means, K = 3", three.note
    yield "figure_12", evidence(three), f"{of_three}: model comparison", three.note
    yield "figure_13", variational_summary(aphasia), f"{of_aphasia}: VB", aphasia.note
    yield "figure_14", sampled_summary(aphasia), f"{of_aphasia}: MCMC", aphasia.note
    for name, study in studies.items():
        heading = f"{TITLES[name]}: both schemes and MCMC, K = {len(study.truth)}"
        yield f"schemes_{name}", schemes(study), heading, study.note
    yield "restarts", restarts(studies), "The free energy of every restart", two.note


@styled()
def draw_paper(studies: Mapping[str, Findings], shrinkage: Shrinkage, folder: Path) -> None:
    for stem, figure, heading, note in figures(studies, shrinkage):
        logger.info("drawing %s", stem)
        if heading:
            figure.suptitle(heading, x=0.01, ha="left", fontsize=11, fontweight="bold")
        save_figure(figure, folder / f"{stem}.png", folder / f"{stem}.pdf", note=note)


def draw_replicates(table_file: Path, output: Path) -> None:
    table = read_table(table_file)
    cohort, scheme = (np.array(table.cells(name)) for name in ("cohort", "scheme"))
    numbers = table.numbers(["K", "true_K", "chosen", "subgroups"])
    count, true, chosen, groups = numbers.T.astype(int)
    found = np.where(np.array(table.cells("answer")) == "subgroups", groups, 1)
    measures = dict(zip(MEASURES, table.numbers(list(MEASURES)).T, strict=True))

    def draws(rows: np.ndarray) -> dict[str, np.ndarray]:
        at_truth = {name: values[rows & (count == true)] for name, values in measures.items()}
        return at_truth | {"chosen": found[rows & (chosen == 1)]}

    of = {TITLES[name]: cohort == name for name in dict.fromkeys(cohort)}
    figure = plot_replicates(
        {
            title: {one: draws(rows & (scheme == one)) for one in dict.fromkeys(scheme)}
            for title, rows in of.items()
        },
        {title: sorted(set(count[rows])) for title, rows in of.items()},
        {title: true[rows][0] for title, rows in of.items()},
    )
    save_figure(figure, output, note="simulated")
