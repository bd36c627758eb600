"""The chapters on the number of clusters and on their members."""

from collections.abc import Sequence
from itertools import compress
from pathlib import Path

import numpy as np

from hugedcm.analysis.figures import free_energies
from hugedcm.core.arrays import Array, Mask
from hugedcm.core.chapters import Blocks, Chapter, Listing, Picture
from hugedcm.core.wording import counted, listed
from hugedcm.group.purity import balanced_purity, contingency
from hugedcm.report.formatting import capped, number
from hugedcm.report.sources import ReportSources
from hugedcm.study.document import Study
from hugedcm.subgroups.assessment import Assessment
from hugedcm.subgroups.verdict import Candidate

MOST_MEMBERS = 100
CONFIDENT = 0.9


def evidence(
    candidates: Sequence[Candidate], found: Assessment, folder: Path, study: Study
) -> Chapter:
    inversion, is_collapsed = study.inversion, study.scheme == "collapsed"
    shares_start = inversion.start != "random"  # Then the restarts for K = 1 are all one fit.
    restarts, rows = free_energies(folder / "restarts.tsv"), []
    top = max((one.converged, one.free_energy) for one in candidates)[1]
    for one in candidates:
        own = np.array(restarts[one.clusters])
        agreeing = f"{(abs(own - one.free_energy) < 1).sum()} of {inversion.restarts}"
        empty = ["0"] * (one.clusters - len(one.sizes))
        rows.append(
            [
                f"{one.clusters}{' (described here)' * (one.clusters == found.verdict.clusters)}",
                ", ".join([f"{size}" for size in one.sizes] + empty),
                number(one.free_energy, 1),
                number(one.free_energy - top, 1),
                "not restarted" if one.clusters == 1 and shares_start else agreeing,
                "yes" if one.converged else "NO",
            ]
        )
    header = ["K", "Cluster sizes", "F", "Log Bayes factor", "Restarts that agree", "Converged"]
    restart = (
        "A restart sets a random partition against the best that the search found, and keeps the "
        "better. It agrees if its F ends within 1 of the best; "
        if is_collapsed
        else "A restart is the same fit from another starting point, and agrees if its F ends "
        "within 1 of the best; "
    )
    caption = (
        f"The best fit for each K. The log Bayes factor is against the best K. {restart}if few do, "
        "a better fit may have been missed. "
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
    if found.continuum is not None:
        where = (
            "Every fit may also have continuous traits, so K = 1 stands for one group or a "
            "continuum, whichever is better. The sizes leave out outliers."
            if is_collapsed
            else "This scheme knows no continuum and no outliers. So the subjects were also "
            "compared as the default scheme would, and the answer rests on the weaker evidence."
        )
        blocks.append(
            f"{where} The log Bayes factor of a continuum against one plain group is "
            f"{number(found.continuum, 1)}."
        )
    if spare := [one.clusters for one in candidates if len(one.sizes) < one.clusters]:
        blocks.append(
            f"With K = {listed(spare)}, the model left clusters empty, so it did not find that "
            "many subgroups. An empty cluster lowers F by a fixed price that depends on the "
            "number of subjects, so that gap does not measure how firmly subgroups are ruled out."
        )
    if len(candidates) > 1:
        caption = "Log Bayes factors against the best fit. Left: the table's. Right: each restart."
        blocks.append(Picture(folder / "figures" / "evidence.png", caption))
    return Chapter("Evidence for each number of clusters", blocks)


def assignments(found: ReportSources, probabilities: Array, belonging: Mask) -> Chapter:
    """Who is in which cluster, from probabilities (N, K). Those not `belonging` are outliers."""
    count, labels = probabilities.shape[1], probabilities[belonging].argmax(axis=1)
    ids, known = np.array(found.cohort.ids)[belonging], [*compress(found.cohort.labels, belonging)]
    certainty, occupied = probabilities[belonging].max(axis=1), np.unique(labels)
    members = []
    for k, size in zip(occupied, np.bincount(labels)[occupied].tolist(), strict=True):
        names = listed(ids[labels == k], most=size if size <= MOST_MEMBERS else 5)
        members.append([f"{k + 1}", f"{size:,}", names])
    doubtful = [n for n in np.argsort(certainty, kind="stable") if certainty[n] < CONFIDENT]
    text = f"Every subject is in its cluster with a probability of at least {CONFIDENT:.0%}."
    if doubtful:
        text = (
            f"For {counted(len(doubtful), 'subject')}, the most probable cluster has a probability "
            f"under {CONFIDENT:.0%}: {listed(f'{ids[n]} ({certainty[n]:.0%})' for n in doubtful)}."
        )
    blocks: Blocks = [
        f"{text} These probabilities take the model and its K for granted"
        + ", and under this scheme tend to be too sure" * (found.study.scheme != "collapsed")
        + f". All are in K{count}/assignments.tsv.",
        Picture(
            found.folder / "figures" / f"K{count}_assignments.png",
            "Each subject is a column, coloured by its probability of being in each cluster."
            + " An outlier's column assumes that it belongs to one." * (not belonging.all()),
        ),
        Listing(
            ["Cluster", "Subjects", "Members"],
            members,
            "Clusters are numbered by size." + " Outliers are left out." * (not belonging.all()),
        ),
    ]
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
