"""From the fits for each K to the verdict, and what should make a reader doubt it."""

from collections.abc import Iterator, Sequence

import numpy as np

from hugedcm.core.conventions import STRONG_EVIDENCE
from hugedcm.huge.blocks import BlockFit
from hugedcm.huge.fit import Fit, JointFit, Restart
from hugedcm.huge.updates import empty_cluster_cost
from hugedcm.subgroups.assessment import Assessor, Partition

# Smaller differences in F are within what convergence leaves open.
NEGLIGIBLE = 0.5


def assessor(fits: Sequence[Fit], seed: int = 0) -> Assessor:
    """What gives the verdict on the best fits for some K, of any one scheme."""
    fits = sorted(fits, key=lambda fit: fit.restart.clusters)
    first = fits[0]
    if isinstance(first, BlockFit):
        blocks = [fit for fit in fits if isinstance(fit, BlockFit)]
        on_scores = [Partition(fit.candidate, fit.assignments, fit.centres) for fit in blocks]
        return first.factors.assessor(on_scores, first.expected, seed)
    partitions = [Partition(fit.candidate, fit.assignments, fit.coefficients[:, 0]) for fit in fits]
    return Assessor(partitions, first.scheme, first.gaussians, first.expected, first.outliers, seed)


def described(fits: Sequence[Fit]) -> Fit:
    """The fit that the verdict is about."""
    if len(fits) == 1:
        return fits[0]
    clusters = assessor(fits).verdict(draws=0).clusters
    return next(fit for fit in fits if fit.restart.clusters == clusters)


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
        if isinstance(fit, JointFit) and fit.collapsed is None:
            yield from _inconsistencies(fit, [one for one in fits if one.restart.clusters < count])
        elif fit.shortfall > STRONG_EVIDENCE:
            yield (
                f"K = {count}: its subjects reached optima that also raise the F of one cluster, "
                f"by {fit.shortfall:.1f}. That was taken off its F, and no smaller lead "
                "is called decisive; more inversion.shared_starts may help"
            )


def _inconsistencies(fit: JointFit, smaller: Sequence[Fit]) -> Iterator[str]:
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
