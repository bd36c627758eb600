"""How well clusters agree with known groups."""

from collections.abc import Sequence

import numpy as np

from hugedcm.core.arrays import Indices


def contingency(
    clusters: Indices, labels: Sequence[str | None], count: int
) -> tuple[list[str], Indices]:
    """The known groups, and the (clusters, groups) counts of the subjects who have a label."""
    groups = list(dict.fromkeys(filter(None, labels)))
    table = np.zeros((count, len(groups)), dtype=np.int64)
    for cluster, label in zip(clusters, labels, strict=True):
        if label:
            table[cluster, groups.index(label)] += 1
    return groups, table


def balanced_purity(clusters: Indices, labels: Sequence[str | None], count: int) -> float | None:
    """Eq. 25 of Yao et al. (2018); None without two groups to tell apart.

    Its K is the larger of the numbers of clusters and groups, as in the authors' results.
    """
    groups, table = contingency(clusters, labels, count)
    if len(groups) < 2:
        return None
    purity, largest = table.max(axis=1).sum() / table.sum(), table.sum(axis=0).max() / table.sum()
    chance = 1 / max(count, len(groups))
    return float((1 - chance) * (purity - largest) / (1 - largest) + chance)


def matched_groups(clusters: Indices, labels: Sequence[str | None], count: int) -> list[str | None]:
    """For each cluster, the group that it stands for in the best one-to-one matching."""
    from scipy.optimize import linear_sum_assignment

    groups, table = contingency(clusters, labels, count)
    pairs = dict(zip(*linear_sum_assignment(table, maximize=True), strict=True))
    return [groups[pairs[k]] if k in pairs and table[k, pairs[k]] else None for k in range(count)]
