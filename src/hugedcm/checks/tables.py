"""From the rows of a study's checks to their tables and figures."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from hugedcm.checks.repeating import load_fits
from hugedcm.checks.verdicts import Row, summarise
from hugedcm.core.arrays import Array, Indices
from hugedcm.core.conventions import STRONG_EVIDENCE
from hugedcm.core.model import Columns
from hugedcm.huge.fit import Fit
from hugedcm.huge.selection import assessor
from hugedcm.io.results import crossed, from_rows, write_result
from hugedcm.io.text.tables import read_table

# Fits that leave their extra clusters empty tie, but for what convergence leaves open.
TIE = 0.05


def table_of(check: str, rows: Sequence[Row], fits: Mapping[int, Fit]) -> Columns:
    """A check's table, from the rows of all its jobs and the study's own fits by K."""
    verdict = assessor(list(fits.values())).verdict(draws=0)
    best = fits[verdict.clusters]
    ids, table = best.participant_ids, from_rows(rows)
    if check == "consensus":
        together = consensus_matrix(np.array(table["labels"]))
        return crossed({"participant_id": ids}, {"other": ids}, together=together)
    if check == "stability":
        labels = np.array(table["labels"])
        return {
            "participant_id": ids,
            "cluster": best.labels + 1,
            "stability": subject_stability(labels, best.labels),
            "subsamples": (labels >= 0).sum(axis=0),
        }
    if check == "null_distribution":
        seen = verdict.log_bayes_factor
        reached = sum(value + TIE >= seen for value in table["log_bayes_factor"])
        p = (reached + 1) / (len(rows) + 1)
        return table | {"observed": [seen] * len(rows), "p": [p] * len(rows)}
    if check == "power":
        sizes = dict.fromkeys(table["subjects"])
        each = [summarise([row for row in rows if row["subjects"] == size]) for size in sizes]
        return {"subjects": list(sizes)} | from_rows(each)
    if check == "networks":
        evidence = np.array(table["free_energy"])
        return table | {"log_bayes_factor": evidence - evidence.max()}
    if check == "associations":
        from hugedcm.group.association import holm

        corrected = iter(holm([p for p in table["p"] if p is not None]))
        return table | {"p_holm": [p and next(corrected) for p in table["p"]]}
    return table


def tabulate_check(
    check: str, parts: Sequence[Path], posteriors: Sequence[Path], output: Path, note: str | None
) -> None:
    rows = [row for part in parts for row in json.loads(part.read_text(encoding="utf-8"))]
    write_result(output, table_of(check, rows, load_fits(posteriors)), note)


def draw_check(check: str, tables: Sequence[Path], output: Path, note: str | None) -> None:
    from hugedcm.io.figures import save_figure
    from hugedcm.plots.checks import plot_null, plot_stability

    table = read_table(tables[0])
    if check == "stability":
        clusters, stability = table.numbers(["cluster", "stability"], allow_missing=True).T
        together = read_table(tables[1]).numbers(["together"], allow_missing=True)
        ids = [str(one) for one in table.text("participant_id")]
        figure = plot_stability(
            together.reshape(len(ids), -1), stability, clusters.astype(int) - 1, ids
        )
    else:
        null, observed = table.numbers(["log_bayes_factor", "observed"]).T
        figure = plot_null(null, observed[0], STRONG_EVIDENCE)
    save_figure(figure, output, note=note)


def consensus_matrix(labels: Indices) -> Array:
    """The share of the subsamples with both subjects that put them together; NaN if none has.

    `labels` is (subsamples, subjects), and -1 for a subject who was left out.
    """
    together, both = np.zeros((2, labels.shape[1], labels.shape[1]))
    for own in labels:
        drawn = np.outer(own >= 0, own >= 0)
        together += drawn & (own[:, None] == own)
        both += drawn
    return together / np.where(both > 0, both, np.nan)


def subject_stability(labels: Indices, reference: Indices) -> Array:
    """The mean Jaccard overlap of each subject's cluster with its cluster in the reference."""
    total = np.zeros(len(reference))
    for own in labels:
        new, old = own[own >= 0], reference[own >= 0]
        table = np.zeros((new.max() + 1, old.max() + 1))
        np.add.at(table, (new, old), 1)
        shared = table[new, old]
        total[own >= 0] += shared / (table.sum(axis=1)[new] + table.sum(axis=0)[old] - shared)
    drawn = (labels >= 0).sum(axis=0)
    return total / np.where(drawn > 0, drawn, np.nan)
