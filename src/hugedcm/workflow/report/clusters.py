"""The chapters on the number of clusters, their members and their connectivity."""

from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np

from hugedcm.dcm.model import Cohort
from hugedcm.group.purity import balanced_purity, contingency
from hugedcm.huge.fit import Fit
from hugedcm.huge.selection import best_fit
from hugedcm.io.results import effect_table
from hugedcm.workflow.drawing import free_energies
from hugedcm.workflow.report.blocks import Chapter, Listing, Picture
from hugedcm.workflow.report.verdict import Candidate
from hugedcm.workflow.report.wording import (
    counted,
    interval,
    listed,
    number,
    parameter_cells,
    units,
)

MOST_ROWS, MOST_MEMBERS = 30, 100
CONFIDENT = 0.9
Blocks = list[str | Picture | Listing]

DIAGRAM_KEY = (
    "Circles are regions, arrows between them connections, and loops self-connections. A named "
    "arrow is an input that drives a region. A dashed line that ends in a dot changes the strength "
    "of the connection that it touches. Orange is positive, blue negative, and wider is stronger."
)


def evidence(fits: Sequence[Fit], chosen: Fit, folder: Path, shares_start: bool) -> Chapter:
    """With `shares_start`, the restarts for K = 1 are one and the same fit."""
    restarts, top = free_energies(folder / "restarts.tsv"), best_fit(fits).free_energy
    rows, candidates = [], [Candidate.of(fit) for fit in fits]
    for one in candidates:
        own = np.array(restarts[one.clusters])
        agreeing = f"{(abs(own - one.free_energy) < 1).sum()} of {len(own)}"
        rows.append(
            [
                f"{one.clusters}{' (described here)' * (one.clusters == chosen.restart.clusters)}",
                ", ".join([f"{size}" for size in one.sizes] + ["0"] * (one.clusters - one.groups)),
                number(one.free_energy, 1),
                number(one.free_energy - top, 1),
                "not restarted" if one.clusters == 1 and shares_start else agreeing,
                "yes" if one.converged else "NO",
            ]
        )
    header = ["K", "Cluster sizes", "F", "Log Bayes factor", "Restarts that agree", "Converged"]
    caption = (
        "The best fit for each K. The log Bayes factor is against the best K. A restart is the "
        "same fit from another starting point, and agrees if its F ends within 1 of the best; if "
        "few do, a better fit may have been missed. A fit has converged when F has stopped rising."
    )
    blocks: Blocks = [
        "The model was fitted with room for K clusters, or candidate subgroups. Each fit's free "
        "energy, F, approximates the log of its evidence: how well it explains the data, less a "
        "price for its complexity. Higher is better, and only differences matter. A difference is "
        "called a log Bayes factor, and one under 3 is not taken as evidence.",
        Listing(header, rows, caption),
    ]
    if empty := [one.clusters for one in candidates if one.groups < one.clusters]:
        blocks.append(
            f"With K = {listed(empty)}, the model left clusters empty, so it did not find that "
            "many subgroups. An empty cluster lowers F by a fixed price that depends on the "
            "number of subjects, so that gap does not measure how firmly subgroups are ruled out."
        )
    if len(fits) > 1:
        caption = "Left: the table's log Bayes factors, whose unit is the nat. Right: each restart."
        blocks.append(Picture(folder / "figures" / "evidence.png", caption))
    return Chapter("Evidence for each number of clusters", blocks)


def assignments(fit: Fit, cohort: Cohort, folder: Path) -> Chapter:
    count, labels, ids = fit.restart.clusters, fit.labels, np.array(fit.participant_ids)
    certainty, occupied = fit.assignments.max(axis=1), np.unique(labels)
    members = [
        [
            f"{k + 1}",
            f"{size:,}",
            listed(ids[labels == k], most=size if size <= MOST_MEMBERS else 5),
        ]
        for k, size in zip(occupied, np.bincount(labels)[occupied].tolist(), strict=True)
    ]
    doubtful = [n for n in np.argsort(certainty, kind="stable") if certainty[n] < CONFIDENT]
    text = f"Every subject is in its cluster with a probability of at least {CONFIDENT:.0%}."
    if doubtful:
        text = (
            f"For {counted(len(doubtful), 'subject')}, the most probable cluster has a probability "
            f"under {CONFIDENT:.0%}: {listed(f'{ids[n]} ({certainty[n]:.0%})' for n in doubtful)}."
        )
    blocks: Blocks = [
        f"{text} These probabilities take the model and its K for granted, and tend to be too "
        f"sure. All are in K{count}/assignments.tsv.",
        Picture(
            folder / "figures" / f"K{count}_assignments.png",
            "Each subject is a column, coloured by its probability of being in each cluster.",
        ),
        Listing(["Cluster", "Subjects", "Members"], members, "Clusters are numbered by size."),
    ]
    known = [subject.label for subject in cohort.subjects]
    if (purity := balanced_purity(labels, known, count)) is not None:
        groups, table = contingency(labels, known, count)
        rows = [[name, *map(str, table[occupied, g])] for g, name in enumerate(groups)]
        caption = (
            "The known groups, which did not enter the fit, against the clusters. The balanced "
            f"purity is {purity:.2f}, where 1 means that no cluster mixes groups and "
            f"{1 / max(count, len(groups)):.2f} that the clusters say nothing about them."
        )
        header = ["Known group", *(f"Cluster {k + 1}" for k in occupied)]
        blocks.append(_capped(header, rows, caption))
    return Chapter("Who is in which cluster", blocks)


def connectivity(fit: Fit, folder: Path, diagram: Path) -> Chapter:
    count, is_one = fit.restart.clusters, len(set(fit.labels)) == 1
    whose = "The group's" if is_one else "Each cluster's"
    unclustered = fit.prior.clustered < len(fit.model.network.couplings)
    caption = (
        f"{whose} mean connectivity{', at average covariates' * bool(fit.prior.regressors)}. "
        f"{DIAGRAM_KEY} A grey line without a number has a 95% interval that includes zero"
        f"{', or was left out of the clustering' * unclustered}."
        + " Grey in one cluster and colour in another is not in itself a difference."
        * (not is_one)
    )
    blocks: Blocks = [units(fit.model), Picture(diagram, caption)]
    if is_one:
        mean, lower, upper = (one[fit.labels[0]] for one in fit.cluster_intervals())
        cells, names = parameter_cells(fit.model), fit.prior.parameters
        clear = np.flatnonzero(lower * upper > 0)
        rows = [
            [*cells[names[p]], interval(mean[p], lower[p], upper[p])]
            for p in sorted(clear, key=lambda p: -abs(mean[p]) / (upper[p] - lower[p]))
        ]
        caption = (
            f"The {len(rows)} of {len(mean)} parameters whose interval excludes zero, the clearest "
            f"first. All are in K{count}/clusters.tsv, and each subject's in K{count}/subjects.tsv."
        )
        if rows:
            blocks.append(_capped(["Parameter", "Meaning", "Mean (95% interval)"], rows, caption))
    else:
        blocks.append(
            Picture(
                folder / "figures" / f"K{count}_clusters.png",
                "The same means with their 95% intervals. A is a connection, B an input's effect "
                "on one, C a driving input, and D a region's effect on a connection. The numbers "
                f"are in K{count}/clusters.tsv.",
            )
        )
    return Chapter(f"{whose} network", blocks)


def separations(fit: Fit) -> list[tuple[float, str, int, int]]:
    """For each parameter, the largest gap between two clusters' means, in SDs within them, with
    the parameter's name and the higher and the lower cluster. The largest come first.
    """
    clusters = fit.posterior.mixture.clusters
    variances = np.diagonal(clusters.scale, axis1=1, axis2=2) / (
        clusters.dof[:, None] - fit.prior.clustered - 1
    )
    pairs = [
        (a, b) for pair in combinations(np.unique(fit.labels), 2) for a, b in (pair, pair[::-1])
    ]
    high, low = np.array(pairs).T
    gaps = (clusters.mean[high] - clusters.mean[low]) / np.sqrt(
        (variances[high] + variances[low]) / 2
    )
    found = [
        (float(gaps[pair, p]), fit.prior.parameters[p], int(high[pair]), int(low[pair]))
        for p, pair in enumerate(gaps.argmax(axis=0))
    ]
    return sorted(found, reverse=True)


def differences(fit: Fit) -> Chapter:
    cells, means = parameter_cells(fit.model), fit.posterior.mixture.clusters.mean
    rows = []
    for gap, name, *pair in separations(fit):
        column = means[:, fit.prior.parameters.index(name)]
        ends = (f"{number(column[k])} (cluster {k + 1})" for k in pair)
        rows.append([*cells[name], *ends, number(gap, 1)])
    return Chapter(
        "What separates the clusters",
        [
            "The separation is the gap between two clusters' means, in standard deviations of the "
            "subjects within a cluster. In a small cohort that deviation rests largely on the "
            "prior. The separation describes the clusters and is no test: they were formed to "
            "differ, so a p-value for these differences would be circular.",
            _capped(
                ["Parameter", "Meaning", "Higher mean", "Lower mean", "Separation"],
                rows,
                "For each parameter, the two clusters that it separates most.",
            ),
        ],
    )


def covariates(fit: Fit) -> Chapter:
    table, cells = effect_table(fit), parameter_cells(fit.model)
    keys = ("cluster", "covariate", "parameter", "mean", "lower", "upper")
    shown = {"all", *(fit.labels + 1).tolist()}
    effects = [row for row in zip(*(table[key] for key in keys), strict=True) if row[0] in shown]
    clear = [row for row in effects if row[4] * row[5] > 0]
    clear.sort(key=lambda row: -abs(row[3]) / (row[5] - row[4]))
    blocks: Blocks = [
        f"Connectivity was regressed on {listed(one.name for one in fit.prior.regressors)} within "
        f"the model, so clusters are formed from what is left. Of {counted(len(effects), 'effect')}"
        f", {len(clear)} had a 95% interval that excludes zero; with no real effects, up to 1 in "
        f"20 would. All are in K{fit.restart.clusters}/covariates.tsv."
    ]
    if clear:
        rows = [[row[1], *cells[row[2]], str(row[0]), interval(*row[3:])] for row in clear]
        header = ["Covariate", "Parameter", "Meaning", "Cluster", "Effect (95% interval)"]
        caption = (
            "The change in the parameter per unit of the covariate, the clearest first. A category "
            "is compared with its alphabetically first level."
        )
        blocks.append(_capped(header, rows, caption))
    return Chapter("Effects of covariates", blocks)


def _capped(header: Sequence[str], rows: Sequence[Sequence[str]], caption: str) -> Listing:
    if len(rows) > MOST_ROWS:
        caption += f" The first {MOST_ROWS} of {len(rows):,} rows are shown."
    return Listing(header, rows[:MOST_ROWS], caption)
