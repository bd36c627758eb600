"""Whether clusters differ in a variable that played no part in finding them.

That may be a trait of the subjects, or a circumstance of how their data were acquired and read.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.cohort import Cohort, Trait
from hugedcm.core.wording import counted, listed

PERMUTATIONS = 9999

LEVEL = 0.05
MOST_CLUSTERS_TOLD = 8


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
        columns = (_ranks(known) - (len(known) + 1) / 2)[:, None].astype(float)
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
    """Corrected by Holm's method, which bounds the chance of any false finding among them."""
    order = np.argsort(p_values)
    stepped = np.maximum.accumulate(np.sort(p_values) * np.arange(len(order), 0, -1))
    return np.minimum(stepped, 1.0)[order.argsort()]


def coincidences(cohort: Cohort, clusters: Indices) -> list[str]:
    """A sentence for each circumstance, such as the site, that the clusters coincide with.

    `clusters` has a label for each subject, and the sentences call the clusters by those labels.
    If they have nothing to do with any circumstance, the list is empty 95% of the time or more.
    """
    clusters = np.asarray(clusters)
    if clusters.shape != (len(cohort.subjects),):
        raise ValueError(f"{len(cohort.subjects)} labels are needed, not {clusters.shape}")
    table = cohort.model.circumstances(cohort)
    # Circumstances that divide the subjects alike, as a site's settings do, are one comparison.
    alike = defaultdict(list)
    for name, cells in table.items():
        if len(set(cells) - {None}) > 1:
            alike[_pattern(cells)].append(name)
    random = np.random.default_rng(0)
    tests = [(associate(clusters, table[names[0]], random).p, names) for names in alike.values()]
    tested = sorted((p, names) for p, names in tests if p is not None)
    if not tested:
        return []
    return [
        f"The clusters differ in {name}: {_by_cluster(clusters, table[name])} "
        f"(p = {p:.2g}, corrected for {counted(len(tested), 'comparison')})."
        for p, (_, names) in zip(holm([p for p, _ in tested]), tested, strict=True)
        if p <= LEVEL
        for name in names
    ]


def _pattern(cells: Sequence[Trait]) -> tuple[object, ...]:
    """Equal for two circumstances whose tests are the same."""
    known = [cell for cell in cells if cell is not None]
    missing = tuple(cell is None for cell in cells)
    order = {cell: number for number, cell in enumerate(dict.fromkeys(known))}
    if isinstance(known[0], str) or len(order) == 2:
        return "categories", missing, tuple(order[cell] for cell in known)
    return "ranks", missing, tuple(_ranks(known))


def _ranks(values: Sequence[Any]) -> Array:
    """From 1, with ties at their mean. Importing SciPy's would take longer than a report does."""
    _, which, ties = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(ties) - (ties - 1) / 2)[which]


def _by_cluster(clusters: Indices, cells: Sequence[Trait]) -> str:
    parts = []
    for label in np.unique(clusters):
        own = [cell for cell in compress(cells, clusters == label) if cell is not None]
        if own and isinstance(own[0], str):
            [(usual, count)] = Counter(own).most_common(1)
            parts.append(f"{usual} in {count} of {len(own)} in cluster {label}")
        elif own:
            parts.append(f"a median of {np.median(np.array(own, float)):g} in cluster {label}")
    return listed(parts, most=MOST_CLUSTERS_TOLD)
