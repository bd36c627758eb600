"""The chapter on the parameters in which clusters differ."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.chapters import Chapter
from hugedcm.core.wording import listed
from hugedcm.report.formatting import capped, number

SURE = 0.95
Cells = Mapping[str, tuple[str, str]]  # Each parameter's name for print, and its meaning.


@dataclass(frozen=True)
class Difference:
    """Between the clusters with the highest and the lowest mean, which are counted from 1."""

    parameter: str
    probability: float
    separation: float  # In SDs within those clusters.
    ends: tuple[tuple[float, int], ...]  # The higher mean and its cluster, then the lower.


def ranked(
    names: Sequence[str], means: Array, variances: Array, probabilities: Array
) -> list[Difference]:
    """For the occupied clusters' means and variances (K, P). The surest come first."""
    found = []
    for p, column in enumerate(means.T):
        pair = [int(column.argmax()), int(column.argmin())]
        gap = np.ptp(column) / np.sqrt(variances[pair, p].mean())
        ends = tuple((float(column[k]), k + 1) for k in pair)
        found.append(Difference(names[p], float(probabilities[p]), float(gap), ends))
    return sorted(found, key=lambda one: (-round(one.probability, 2), -one.separation))


def sentence(differences: Sequence[Difference], cells: Cells) -> str:
    sure = [one for one in differences if one.probability >= SURE]
    if not sure:
        return (
            "No single parameter differs between the clusters with a probability of 95%; they "
            "were split on a combination of parameters."
        )
    first, (high, low) = sure[0], (cluster for _, cluster in sure[0].ends)
    names = listed((cells[one.parameter][0] for one in sure), most=6)
    meaning = cells[first.parameter][1] or cells[first.parameter][0]
    return (
        f"With a probability of at least 95%, the clusters differ in {len(sure)} of "
        f"{len(differences)} parameters: {names}. The clearest is {meaning}, which is higher in "
        f"cluster {high} than in cluster {low}."
    )


def chapter(differences: Sequence[Difference], cells: Cells, clusters: int) -> Chapter:
    rows = [
        [
            *cells[one.parameter],
            f"{one.probability:.2f}",
            *(f"{number(mean)} (cluster {k})" for mean, k in one.ends),
            number(one.separation, 1),
        ]
        for one in differences
    ]
    header = ["Parameter", "Meaning", "Differs", "Higher mean", "Lower mean", "Separation"]
    return Chapter(
        "What separates the clusters",
        [
            "The probability that a parameter differs takes the clusters' existence for granted, "
            "and is no test of it. Where the data say little about a parameter, it stays near the "
            "share of those that seem to differ. The separation is the gap between two clusters' "
            "means, in standard deviations of the subjects within a cluster.",
            capped(header, rows, f"The probabilities are in K{clusters}/differences.tsv."),
        ],
    )
