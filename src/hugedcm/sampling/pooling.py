"""One posterior from several chains, and whether they agree on it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from hugedcm.core.arrays import Array, Indices
from hugedcm.sampling import diagnostics
from hugedcm.sampling.chain import Chain
from hugedcm.sampling.gibbs import membership

PIVOTS = 5
MOST_ROUNDS = 50


@dataclass(frozen=True)
class Pooled:
    """The chains' kept draws, relabelled. Clusters are numbered by falling size."""

    assignments: Array  # (N, K)
    cluster_intervals: tuple[Array, Array, Array]  # The means (K, C) and their central 95%.
    cluster_psrf: Array  # (K, C)
    cluster_ess: Array  # (K, C)
    subject_mean: Array  # (N, P)
    subject_sd: Array  # (N, P)
    log_likelihood_psrf: float

    @property
    def worst_psrf(self) -> float:
        """Over the cluster means and the log likelihood; not a number for a single chain."""
        return float(np.max([self.cluster_psrf.max(), self.log_likelihood_psrf]))

    @property
    def converged(self) -> bool:
        return self.worst_psrf < diagnostics.LARGEST_PSRF


def pool(chains: Sequence[Chain]) -> Pooled:
    """Of finished chains with the same settings."""
    settings, traces = chains[0].settings, [chain.trace for chain in chains]
    labels = np.concatenate([trace.labels for trace in traces]).astype(np.int64)
    order = relabel(labels, settings.clusters)
    centres = np.concatenate([trace.centres for trace in traces])
    centres = centres[np.arange(len(order))[:, None], order]
    by_chain = centres.reshape(len(chains), -1, *centres.shape[1:])
    lower, upper = np.quantile(centres, [0.025, 0.975], axis=0)
    means = np.array([trace.subject_mean for trace in traces])
    within = np.mean([trace.subject_squares for trace in traces], axis=0) / settings.sweeps
    log_likelihood = np.array([trace.log_likelihood for trace in traces])
    return Pooled(
        assignments=(labels[:, :, None] == order[:, None, :]).mean(axis=0),
        cluster_intervals=(centres.mean(axis=0), lower, upper),
        cluster_psrf=diagnostics.psrf(by_chain),
        cluster_ess=diagnostics.effective_sample_size(by_chain),
        subject_mean=means.mean(axis=0),
        subject_sd=np.sqrt(within + means.var(axis=0)),
        log_likelihood_psrf=float(diagnostics.psrf(log_likelihood)),
    )


def relabel(labels: Indices, clusters: int) -> Indices:
    """For labels (draws, N), the old number of each new cluster in each draw: (draws, K).

    Each draw is matched to the mean assignments, and these are recomputed, until nothing changes.
    The new clusters are numbered by falling size.
    """
    members = membership(labels, clusters)
    draws = np.arange(len(labels))[:, None]
    best, best_agreement = np.empty(0, dtype=np.int64), -np.inf
    for pivot in np.linspace(0, len(labels) - 1, PIVOTS).astype(int):
        mean, agreement = members[pivot], -np.inf
        for _ in range(MOST_ROUNDS):
            overlaps = mean @ members.mT
            order = np.array([linear_sum_assignment(-overlap)[1] for overlap in overlaps])
            mean, before = members[draws, order].mean(axis=0), agreement
            if (agreement := np.square(mean).sum()) <= before:
                break
        if agreement > best_agreement:
            best, best_agreement = order[:, np.argsort(-mean.sum(axis=1), kind="stable")], agreement
    return best
