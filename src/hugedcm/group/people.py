"""Repeated measures: which of a cohort's recordings come from the same person."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hugedcm.core.arrays import Array, Indices, Mask
from hugedcm.group.checks import ArgumentError

MOST_RECORDINGS = 20  # Of one person. A fit's cost grows with the square of the largest count.
FEWEST_CONTRASTS = 4  # On which a test within people is made.


@dataclass(frozen=True)
class Persons:
    """N recordings of U people."""

    person: Indices  # (N,), from 0 in order of appearance

    @classmethod
    def of(cls, people: ArrayLike | None, recordings: int) -> Self:
        """From anything that names each recording's person. With None, nobody has two."""
        if people is None:
            return cls(np.arange(recordings))
        if (names := np.asarray(people)).shape != (recordings,):
            raise ArgumentError(f"people must name {recordings} people, got shape {names.shape}")
        numbers: dict[object, int] = {}
        persons = cls(np.array([numbers.setdefault(one, len(numbers)) for one in names.tolist()]))
        if (most := persons.counts.max()) > MOST_RECORDINGS:
            raise ArgumentError(
                f"people must have at most {MOST_RECORDINGS} recordings, got {most}"
            )
        return persons

    def __getitem__(self, recordings: Mask) -> Self:
        return self.of(self.person[recordings], int(recordings.sum()))

    @cached_property
    def counts(self) -> Indices:
        return np.bincount(self.person)

    @property
    def are_repeated(self) -> bool:
        return len(self.counts) < len(self.person)

    @cached_property
    def rows(self) -> list[Indices]:
        """Each person's recordings."""
        return np.split(np.argsort(self.person, kind="stable"), self.counts.cumsum()[:-1])

    @cached_property
    def turn(self) -> Indices:
        """Each recording's place among its person's, from 0."""
        turn = np.empty_like(self.person)
        turn[np.concatenate(self.rows)] = np.concatenate([np.arange(n) for n in self.counts])
        return turn

    def sums(self, values: Array) -> Array:
        """From (N, ...) to (U, ...)."""
        total = np.zeros((len(self.counts), *values.shape[1:]))
        np.add.at(total, self.person, values)
        return total

    def means(self, values: Array) -> Array:
        return (self.sums(values).T / self.counts).T

    def contrasts(self, values: Array) -> Array:
        """Orthonormal differences within people, (N - U, ...), from which their levels are gone."""
        from scipy.linalg import helmert

        return np.concatenate(
            [helmert(len(own)) @ values[own] for own in self.rows if len(own) > 1]
        )

    def lies_within(self, covariate: Array) -> bool:
        """Whether a covariate (N, ...) varies more within people than between them.

        A drug that everyone gets once does. Age does not, though it rises between sessions.
        """
        if len(self.person) - len(self.counts) < FEWEST_CONTRASTS:
            return False
        total = np.square(covariate - covariate.mean(axis=0)).sum()
        return bool(2 * np.square(self.contrasts(covariate)).sum() > total)

    def independent(self, values: Array, covariate: Array) -> Array:
        """The values (N, ...) in rows that share no offset, where most of a covariate lies."""
        return self.contrasts(values) if self.lies_within(covariate) else self.means(values)

    def vary_within(self, values: Array) -> bool:
        """Whether some person's recordings differ in these values (N, ...)."""
        first = np.array([own[0] for own in self.rows])
        return bool((values != values[first[self.person]]).any())

    def shuffled(self, values: Array, random: np.random.Generator) -> Array:
        """The values (N, ...) as they might have fallen if they had nothing to do with the data.

        People swap theirs whole. Values that vary within people also change places there.
        """
        if not self.vary_within(values):
            return random.permutation(values[[own[0] for own in self.rows]])[self.person]
        changed = values.copy()
        for count in np.unique(self.counts):
            alike = np.array([own for own in self.rows if len(own) == count])
            changed[alike] = values[random.permuted(random.permutation(alike), axis=1)]
        return changed
