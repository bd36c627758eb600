"""x"""

from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class Statistics:
    """G'G, G'e and e'e per subject and region, for the Jacobian G and the residual e."""

    gram: Array  # (subjects, regions, parameters, parameters)
    cross: Array  # (subjects, regions, parameters)
    squared_error: Array  # (subjects, regions); infinite where the response diverged

    @property
    def finite(self) -> Mask:
        return np.isfinite(self.squared_error.sum(axis=1))

    def __getitem__(self, subjects: Indices | Mask) -> Self:
        return type(self)(self.gram[subjects], self.cross[subjects], self.squared_error[subjects])

    def __setitem__(self, subjects: Indices | Mask, other: Self) -> None:
        self.gram[subjects], self.cross[subjects] = other.gram, other.cross
        self.squared_error[subjects] = other.squared_error

    def copy(self) -> Self:
        return type(self)(self.gram.copy(), self.cross.copy(), self.squared_error.copy())


class Likelihood(Protocol):
    """Row i of each argument and result belongs to the subject `subjects[i]`."""

    @property
    def scans(self) -> Array:
        """Each subject's number of independent observations per region."""

    def squared_error(self, subjects: Indices, means: Array) -> Array:
        """e'e per region, infinite where the response diverged. A subject may be repeated."""

    def linearise(self, subjects: Indices, means: Array) -> Statistics: ...

    def curvature_gradient(
        self,
        subjects: Indices,
        means: Array,
        covariances: Array,
        precisions: Array,
        exact: bool = False,
    ) -> Array:
        """-1/2 d/dmean of sum_r precision_r tr(G_r' G_r covariance).

        Unless `exact`, it may be in single precision, since it only steers.
        """
