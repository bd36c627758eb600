"""The chapters on the number of clusters and on their members."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hugedcm.dcm.model import Cohort
from hugedcm.group.purity import balanced_purity, contingency
from hugedcm.huge.fit import Fit
from hugedcm.huge.selection import best_fit
from hugedcm.study.inversion import Inversion
from hugedcm.wording import counted, listed
from hugedcm.workflow.drawing import free_energies
from hugedcm.workflow.report.blocks import Chapter, Listing, Picture
from hugedcm.workflow.report.verdict import Candidate
from hugedcm.workflow.report.wording import Blocks, capped, number

MOST_MEMBERS = 100
CONFIDENT = 0.9


def evidence(fits: Sequence[Fit], chosen: Fit, folder: Path, inversion: Inversion) -> Chapter:
    shares_start = inversion.start != "random"  # Then the restarts for K = 1 are all one fit.
    restarts, top = free_energies(folder / "restarts.tsv"), best_fit(fits).free_energy
    rows, candidates = [], [Candidate.of(fit) for fit in fits]
    for one in candidates:
        own = np.array(restarts[one.clusters])
        agreeing = f"{(abs(own - one.free_energy) < 1).sum()} of {inversion.restarts}"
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
        "few do, a better fit may have been missed. "
        + "All restarts grow from one fit of a single cluster. " * shares_start
        + "A fit has converged when F has stopped rising."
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
        caption = "F less the highest, in nats. Left: the table's fits. Right: each restart."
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
            "The known groups against the clusters, which were not fitted to match them. "
            f"The balanced purity is {purity:.2f}, where 1 means that no cluster mixes groups and "
            f"{1 / max(count, len(groups)):.2f} that the clusters say nothing about them."
        )
        header = ["Known group", *(f"Cluster {k + 1}" for k in occupied)]
        blocks.append(capped(header, rows, caption))
    return Chapter("Who is in which cluster", blocks)
