"""The result of a single-subject inversion."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask

# Searches that end closer than this in the log joint have found the same mode.
SAME_MODE = 0.01


@dataclass(frozen=True)
class SubjectFits:
    """A Gaussian posterior for each subject, in the likelihood's parameter order."""

    mean: Array  # (N, P)
    covariance: Array  # (N, P, P); singular where the prior's is
    noise_log_precision: Array  # (N, R)
    squared_error: Array  # (N, R), at the mean
    free_energy: Array  # (N,)
    log_joint: Array  # (N,), as `joint.log_joint` gives it at the mean
    iterations: Indices  # (N,): steps tried from the start that won
    converged: Mask  # (N,)

    def __getitem__(self, rows: Indices) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*(np.concatenate(column) for column in columns))

    @classmethod
    def best_of(cls, attempts: Sequence[Self]) -> Self:
        """For each subject, the first attempt at its highest mode; a converged one if any is."""
        heights = np.array([one.log_joint for one in attempts])
        highest = heights >= heights.max(axis=0) - SAME_MODE
        winner = (highest * (1 + np.array([one.converged for one in attempts]))).argmax(axis=0)
        return cls.join(attempts)[winner * len(winner) + np.arange(len(winner))]
