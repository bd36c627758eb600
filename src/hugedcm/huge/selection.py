"""Choosing the number of clusters, and what should make a reader doubt the choice."""

from collections.abc import Iterator, Sequence

import numpy as np

from hugedcm.conventions import STRONG_EVIDENCE
from hugedcm.huge.fit import Fit, Restart
from hugedcm.huge.free_energy import empty_cluster_cost

# Smaller differences in F are within what convergence leaves open.
NEGLIGIBLE = 0.5


def best_fit(fits: Sequence[Fit]) -> Fit:
    """The K with the highest F. One that has not converged wins only if none has."""
    return max(fits, key=lambda fit: (fit.restart.converged, fit.free_energy))


def doubts(fits: Sequence[Fit], restarts: Sequence[Restart]) -> Iterator[str]:
    for fit in fits:
        count = fit.restart.clusters
        own = [one for one in restarts if one.clusters == count]
        if failed := sum(one.free_energy is None for one in own):
            yield f"K = {count}: {failed} of {len(own)} restarts failed; see restarts.tsv"
        highest = max(one.free_energy for one in own if one.free_energy is not None)
        if not fit.restart.converged:
            yield (
                f"K = {count}: no restart converged, so its results are provisional; "
                "raise inversion.max_iterations"
            )
        elif highest > fit.free_energy + NEGLIGIBLE:
            yield (
                f"K = {count}: a restart that did not converge was passed over, though its F is "
                f"{highest - fit.free_energy:.1f} higher; raise inversion.max_iterations"
            )
        yield from _inconsistencies(fit, [one for one in fits if one.restart.clusters < count])


def _inconsistencies(fit: Fit, smaller: Sequence[Fit]) -> Iterator[str]:
    """A fit with fewer clusters, padded with empty ones, is also a fit for this K."""
    count = fit.restart.clusters
    padded = [
        one.free_energy - empty_cluster_cost(fit.prior, one.restart.clusters, count)
        for one in smaller
    ]
    if padded and max(padded) > fit.free_energy + NEGLIGIBLE:
        yield (
            f"K = {count}: the best restart is a local optimum; the fit for K = "
            f"{smaller[int(np.argmax(padded))].restart.clusters} with empty clusters added is "
            f"{max(padded) - fit.free_energy:.1f} higher in F"
        )
    for one, free_energy in zip(smaller, padded, strict=True):
        if (
            len(set(fit.labels)) == one.restart.clusters
            and fit.free_energy > free_energy + STRONG_EVIDENCE
        ):
            yield (
                f"K = {count} fills only {one.restart.clusters} of its clusters, yet beats that K "
                "by a better optimum; this is no evidence for more clusters"
            )
