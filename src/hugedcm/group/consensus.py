"""How far partitions of subsamples agree. Labels are (subsamples, subjects), and -1 if left out."""

import numpy as np

from hugedcm.core.arrays import Array, Indices


def consensus_matrix(labels: Indices) -> Array:
    """The share of the subsamples with both subjects that put them together; NaN if none has."""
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
