"""Undo label switching, so that a cluster's number means the same in every draw."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from hugedcm.dcm.arrays import Indices
from hugedcm.sampling.gibbs import membership

PIVOTS = 5
MOST_ROUNDS = 50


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
