"""The jobs that draw a study's figures."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.cohort import Cohort
from hugedcm.group.purity import matched_groups
from hugedcm.huge.fit import Intervals
from hugedcm.io.figures import save_figure
from hugedcm.io.results import read_assignments, read_cluster_intervals, read_quality
from hugedcm.io.stored.assessment import load_assessment
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.fit import load_fit
from hugedcm.io.stored.subjects import load_first_level
from hugedcm.io.text.tables import read_table
from hugedcm.plots.clusters import plot_assignments, plot_cluster_means, plot_weights
from hugedcm.plots.evidence import plot_evidence
from hugedcm.plots.separation import plot_separation
from hugedcm.subgroups.outliers import is_outlier

# Each simulated group's mean parameters, by the group's label.
TrueGroups = Mapping[str, Mapping[str, float]]


def free_energies(table_file: Path) -> dict[int, list[float]]:
    """The free energies in a table, by K. Failed restarts have none."""
    by_count: dict[int, list[float]] = {}
    for count, value in read_table(table_file).numbers(["K", "free_energy"], allow_missing=True):
        if np.isfinite(value):
            by_count.setdefault(int(count), []).append(value)
    return by_count


def draw_evidence(selection: Path, restarts: Path, output: Path, note: str | None) -> None:
    best = {count: values[0] for count, values in free_energies(selection).items()}
    save_figure(plot_evidence(best, free_energies(restarts)), output, note=note)


def draw_separation(assessment: Path, assignments: Path, output: Path, note: str | None) -> None:
    found, ids = load_assessment(assessment), read_table(assignments).text("participant_id")
    figure = plot_separation(found.projection, is_outlier(found.outliers), [*map(str, ids)])
    save_figure(figure, output, note=note)


def true_means(
    cohort: Cohort, groups: TrueGroups, clusters: Indices, count: int, names: Sequence[str]
) -> list[Array | None]:
    """For each cluster, the named parameters of the simulated group that it stands for.

    Where fewer clusters are occupied than there are groups, it is the average over its members.
    """
    means = {label: np.array([one[name] for name in names]) for label, one in groups.items()}
    if len(set(clusters)) >= len(groups):
        return [means.get(label or "") for label in matched_groups(clusters, cohort.labels, count)]
    own = np.array([means[str(label)] for label in cohort.labels])
    return [own[clusters == k].mean(axis=0) if k in clusters else None for k in range(count)]


def intervals_figure(
    cohort: Cohort,
    assignments: Array,
    names: Sequence[str],
    intervals: Intervals,
    groups: TrueGroups,
    sizes: Indices | None = None,
) -> Figure:
    """Without the clusters' `sizes`, every subject counts as a member of one."""
    clusters, count = assignments.argmax(axis=1), assignments.shape[1]
    truths = true_means(cohort, groups, clusters, count, names) if groups else []
    sizes = np.bincount(clusters, minlength=count) if sizes is None else sizes
    return plot_cluster_means(names, intervals, sizes.tolist(), truths)


def fit_figure(cohort: Cohort, means: Array, quality_file: Path) -> Figure:
    """The subjects that are fitted best, typically and worst."""
    quality = read_quality(quality_file)
    assert quality is not None
    explained, ranked = quality.by_subject, np.argsort(-quality.by_subject, kind="stable").tolist()
    chosen = {ranked[-1]: "worst", ranked[len(ranked) // 2]: "median", ranked[0]: "best"}
    titles = {
        n: f"{chosen[n]} fit: {cohort.ids[n]} ({explained[n]:.0%} of the variance)"
        for n in sorted(chosen, key=lambda n: -explained[n])
    }
    return cohort.model.plot_fit(cohort, means, titles)


def draw_fit(
    cohort_file: Path,
    folder: Path,
    groups: TrueGroups,
    outputs: Mapping[str, str],
    note: str | None,
) -> None:
    cohort, fit = load_stored_cohort(cohort_file), load_fit(folder / "posterior.npz")
    intervals = fit.cluster_intervals()
    figures = {
        "assignments": plot_assignments(fit.assignments, cohort.labels, cohort.ids),
        "clusters": intervals_figure(
            cohort, fit.assignments, fit.clustered, intervals, groups, fit.sizes
        ),
        "weights": plot_weights(fit.weights),
    }
    if "fit" in outputs:
        figures["fit"] = fit_figure(cohort, fit.fitted, folder / "fit_quality.tsv")
    for name, figure in figures.items():
        save_figure(figure, outputs[name], note=note)


def draw_subjects(cohort_file: Path, folder: Path, output: Path, note: str | None) -> None:
    means = load_first_level(folder / "posterior.npz").fits.mean
    figure = fit_figure(load_stored_cohort(cohort_file), means, folder / "fit_quality.tsv")
    save_figure(figure, output, note=note)


def draw_chains(cohort_file: Path, folder: Path, groups: TrueGroups, note: str | None) -> None:
    cohort = load_stored_cohort(cohort_file)
    assignments = read_assignments(folder / "assignments.tsv")
    converged = read_table(folder / "diagnostics.tsv").numbers(["converged"]).item()
    note = "; ".join(filter(None, ["MCMC" if converged else "MCMC, not converged", note]))
    figure = plot_assignments(assignments, cohort.labels, cohort.ids)
    save_figure(figure, folder / "assignments.png", note=note)
    names, intervals = read_cluster_intervals(folder / "clusters.tsv")
    figure = intervals_figure(cohort, assignments, names, intervals, groups)
    save_figure(figure, folder / "clusters.png", note=note)
