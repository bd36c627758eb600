"""Whether clusters differ in a variable that played no part in finding them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.cohort import Trait

PERMUTATIONS = 9999


@dataclass(frozen=True)
class Association:
    subjects: int  # Who have a value.
    measure: str
    strength: float | None  # From 0 to 1; None if there is nothing to compare.
    p: float | None


def associate(
    clusters: Indices, cells: Sequence[Trait], random: np.random.Generator
) -> Association:
    """The Kruskal-Wallis test for numbers and Pearson's for categories, both by permutation."""
    known = [cell for cell in cells if cell is not None]
    present, members = np.unique(
        clusters[[cell is not None for cell in cells]], return_inverse=True
    )
    is_category = any(isinstance(cell, str) for cell in known)
    measure = "Cramer's V squared" if is_category else "share of rank variance"
    if len(present) < 2 or len(set(known)) < 2:
        return Association(len(known), measure, None, None)

    if is_category:
        levels = np.unique([str(cell) for cell in known], return_inverse=True)[1]
        columns = np.eye(levels.max() + 1)[levels]
        columns = (columns - columns.mean(axis=0)) / np.sqrt(columns.sum(axis=0))
        most = min(len(present), columns.shape[1]) - 1.0
    else:
        columns = (rankdata(known) - (len(known) + 1) / 2)[:, None]
        most = float(np.square(columns).sum())
    indicators = np.eye(len(present))[members] / np.sqrt(np.bincount(members))

    def strength(rows: Array) -> float:
        return float(np.square(indicators.T @ rows).sum() / most)

    seen = strength(columns)
    reached = sum(
        strength(random.permutation(columns)) >= seen - 1e-12 for _ in range(PERMUTATIONS)
    )
    return Association(len(known), measure, seen, (reached + 1) / (PERMUTATIONS + 1))


def holm(p_values: Sequence[float]) -> Array:
    """Corrected so that the chance of any false finding among them is held."""
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1.0)[order.argsort()]
