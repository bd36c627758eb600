"""Whether clusters follow how the data were acquired and read, and not the subjects' brains."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.stats import rankdata

from hugedcm.core.arrays import Indices
from hugedcm.core.cohort import Cohort, Trait
from hugedcm.core.wording import counted, listed
from hugedcm.group.association import associate, holm

LEVEL = 0.05
MOST_CLUSTERS_TOLD = 8


def coincidences(cohort: Cohort, clusters: Indices) -> list[str]:
    """A sentence for each circumstance, such as motion or TR, that the clusters coincide with.

    `clusters` has a label for each subject, and the sentences call the clusters by those labels.
    If they have nothing to do with any circumstance, the list is empty 95% of the time or more.
    """
    clusters = np.asarray(clusters)
    if clusters.shape != (len(cohort.subjects),):
        raise ValueError(f"{len(cohort.subjects)} labels are needed, not {clusters.shape}")
    table = cohort.model.circumstances(cohort)
    # Circumstances that divide the subjects alike, as a site's TR and TE do, are one comparison.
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
    return "ranks", missing, tuple(rankdata(known))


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
