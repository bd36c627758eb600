"""Repeated measures for subjects whose likelihoods are block diagonal.

    x_n ~ N(expected_n + offset of n's person, diag(within))      offset ~ N(0, diag(between))

Shapes use N recordings of U people, and a block of d parameters.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hugedcm.core.arrays import Array, times
from hugedcm.core.inverses import inverses
from hugedcm.group.people import Persons
from hugedcm.subgroups.blocks import BlockMarginal, BlockSubjects


@dataclass(frozen=True)
class RepeatedMarginal(BlockMarginal):
    """One block's likelihood with the people's offsets integrated out too.

    The inherited fields, and `log_likelihood`, are those of recordings whose offsets are zero.
    """

    persons: Persons
    between: Array  # The variances of the offsets: (d,)

    @cached_property
    def _offset_covariance(self) -> Array:
        """Given the person's recordings: (U, d, d)."""
        return inverses(self.persons.sums(self.precision) + np.diag(1 / self.between))

    @cached_property
    def _gain(self) -> Array:
        """How a recording's score falls as its person's summed scores rise: (N, d, d)."""
        return self.precision @ self._offset_covariance[self.persons.person]

    def scores(self, expected: Array) -> Array:
        alone = super().scores(expected)
        return alone - times(self._gain, self.persons.sums(alone)[self.persons.person])

    def posteriors(self, expected: Array) -> tuple[Array, Array]:
        scores, person = self.scores(expected), self.persons.person
        offsets = self.between * self.persons.sums(scores)[person]
        # The doubt about the offset reaches a recording as far as its own data leave it open.
        passed = np.eye(len(self.within)) - self.within[:, None] * self.precision
        doubt = np.vecdot(passed @ self._offset_covariance[person], passed)
        return expected + offsets + self.within * scores, super().posteriors(expected)[1] + doubt

    def normal_equations(self, design: Array) -> tuple[Array, Array]:
        precision, size = super().normal_equations(design)[1], len(self.within)
        for rows, covariance in zip(self.persons.rows, self._offset_covariance, strict=True):
            coupling = np.tensordot(design[rows].T, self.precision[rows], 1).reshape(-1, size)
            precision = precision - coupling @ covariance @ coupling.T
        return (design.T @ self.scores(np.zeros(self.slope.shape))).ravel(), precision

    def variance_derivatives(self, scores: Array, design: Array) -> tuple[Array, Array]:
        """In each parameter's variance within people and then between them: (2 d,), (2 d, 2 d).

        The coefficients have used up some of the people, and some of the contrasts within them.
        """
        persons, size = self.persons, len(self.within)
        # Of the scores of a person's recordings: the covariance of each with their sum, the sum's
        # own, and the summed squares of the covariances between any two.
        with_sum = self._gain / self.between
        of_sum, squares = persons.sums(with_sum), np.zeros((size, size))
        for n, person in enumerate(persons.person):
            pairs = -self._gain[n] @ self.precision[persons.rows[person]]
            pairs[persons.turn[n]] += self.precision[n]
            squares += np.square(pairs).sum(axis=0)
        of_each = np.einsum("nii->i", self.precision)
        of_each = of_each - np.einsum("nij,nij->i", self._gain, self.precision)
        of_people = of_sum.diagonal(axis1=1, axis2=2)
        of_means = (1 / persons.counts) @ of_people

        used = persons.counts @ np.square(persons.means(np.linalg.qr(design).Q)).sum(axis=1)
        people_left = max(1 - used / len(persons.rows), 0.0)
        contrasts_left = max(1 - (design.shape[1] - used) / (len(design) - len(persons.rows)), 0.0)
        within = np.square(scores).sum(axis=0) - people_left * of_means
        within -= contrasts_left * (of_each - of_means)
        between = np.square(persons.sums(scores)).sum(axis=0) - people_left * of_people.sum(axis=0)

        curvature = np.empty((size, 2, size, 2))
        curvature[:, 0, :, 0] = max(contrasts_left, people_left) * squares
        curvature[:, 0, :, 1] = people_left * np.square(with_sum).sum(axis=0)
        curvature[:, 1, :, 0] = curvature[:, 0, :, 1].T
        curvature[:, 1, :, 1] = people_left * np.square(of_sum).sum(axis=0)
        return np.column_stack([within, between]).ravel() / 2, curvature.reshape(2 * size, -1) / 2


@dataclass(frozen=True)
class RepeatedSubjects(BlockSubjects):
    """Recordings, of which some share a person."""

    persons: Persons

    variance_shape = (2,)  # Within people, and between them.

    def marginal(self, block: int, within: Array) -> RepeatedMarginal:
        own, between = within.reshape(-1, 2).T
        alone = super().marginal(block, own)
        return RepeatedMarginal(**vars(alone), persons=self.persons, between=between)
