"""The likelihood of people's choices, with its score and Fisher information."""

import threading
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask
from hugedcm.core.lanes import BUNDLE
from hugedcm.core.likelihood import Likelihood, Statistics
from hugedcm.models.hgf.kernels import filtering, layout
from hugedcm.models.hgf.kernels.filtering import GROUP, LANES
from hugedcm.models.hgf.priors import prior_moments, slow_learner
from hugedcm.models.hgf.trials import Trials
from hugedcm.models.hgf.variants import Variant

# TAPAS rejects a trajectory in which one step is this many times the root mean square step.
LARGEST_JUMP = 16
_DRAWS_FOR_A_START = 1024
_MOST_TRIALS_AT_ONCE = 2**18  # Bounds the memory of their record.
_NO_RECORD = np.empty((0, 0, layout.RECORDED, BUNDLE, LANES))


class ChoiceLikelihood(Likelihood):
    """The likelihood of one variant, over its `parameters`.

    It has one channel and no noise precision: `squared_error` is the deviance, which is infinite
    where the trajectory is invalid. A person's result does not depend on who shares the lanes.
    """

    # From the prior mean alone, about one real person in ten ends at a lower mode.
    extra_starts = 15
    is_irregular = True

    def __init__(
        self, variant: Variant, people: Sequence[Trials], reject_jumps: bool = False
    ) -> None:
        self._variant = variant
        self._trials = np.concatenate([_fields(one) for one in people])
        starts = np.flatnonzero(np.concatenate([one.resets for one in people]))
        self._spans = np.column_stack([starts, [*starts[1:], len(self._trials)]])
        self._sequences = np.array([one.resets.sum() for one in people])
        self._first_sequence = self._sequences.cumsum() - self._sequences
        self._longest = int(np.diff(self._spans).max())
        self.observations = np.array([one.scored.sum() for one in people], dtype=float)
        # No step of n can be over sqrt(n) times their root mean square.
        self._rejects_jumps = reject_jumps and self._longest - 1 > LARGEST_JUMP**2
        self._with_slopes = filtering.ResponseTerms(
            variant.uses_cue,
            variant.noise_from_volatility,
            np.eye(len(layout.CONSTANTS))[variant.places],
            sum(place < layout.ZETA for place in variant.places),
        )
        self._plain = self._with_slopes._replace(
            directions=self._with_slopes.directions[:0], learning=0
        )

    @cached_property
    def valid_point(self) -> Array:  # type: ignore[override]
        """For each person slow learning, or else the likeliest of some draws from the prior.

        The first fails only if fixed values rule it out, or a long task makes it look like jumps.
        """
        everyone = np.arange(len(self.observations))
        mean, variance = prior_moments(self._variant, "default")
        points = np.tile(slow_learner(self._variant), (len(everyone), 1))
        draws = np.random.default_rng(0).normal(
            mean, np.sqrt(variance), (_DRAWS_FOR_A_START, len(mean))
        )
        for n in everyone[np.isinf(self.squared_error(everyone, points)[:, 0])]:
            points[n] = draws[self.squared_error(np.full(len(draws), n), draws).argmin()]
        return points

    def squared_error(self, subjects: Indices, means: Array) -> Array:
        return self._statistics(subjects, means, self._plain).squared_error

    def linearise(self, subjects: Indices, means: Array) -> Statistics:
        return self._statistics(subjects, means, self._with_slopes)

    def record(self, subject: int, mean: Array) -> Array:
        """What the kernel records of each of a person's trials, with shape (trials, RECORDED)."""
        first, count = self._first_sequence[subject], self._sequences[subject]
        spans = self._spans[first : first + count]
        record = self._recorded(spans, self._variant.constants(mean[None])[0].repeat(count, axis=0))
        return record[np.arange(self._longest) < np.diff(spans)]

    def _statistics(
        self, subjects: Indices, means: Array, equations: filtering.ResponseTerms
    ) -> Statistics:
        rows, sequences = np.arange(len(subjects)), subjects
        if len(self._spans) > len(self._sequences):
            counts = self._sequences[subjects]
            rows, before = rows.repeat(counts), counts.cumsum() - counts
            sequences = (self._first_sequence[subjects] - before)[rows] + np.arange(len(rows))
        spans, deviance = self._spans.take(sequences, axis=0), np.empty(len(subjects))
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            constants, slopes = self._variant.constants(means)
            totals = self._filter(spans, rows, constants, equations, _NO_RECORD)
            if self._rejects_jumps:
                np.add.at(totals.failures, rows, self._jumps(spans, constants[rows]))
        filtering.finish(totals, slopes, deviance)
        return Statistics(totals.information[:, None], totals.score[:, None], deviance[:, None])

    def _filter(
        self,
        spans: Indices,
        rows: Indices,
        constants: Array,
        equations: filtering.ResponseTerms,
        record: Array,
    ) -> filtering.Totals:
        """Run the kernel on sequences, each of which has one of the `rows` of `constants`."""
        count, size = len(constants), len(equations.directions)
        shapes: list[tuple[int, ...]] = [(count,), (count,), (count, size), (count, size, size)]
        totals = filtering.Totals(*map(np.zeros, shapes))
        work = filtering.lanes_for(self._longest, size, threading.get_ident())
        filtering.filter_sequences(
            self._trials, spans, rows, constants, equations, work, totals, record
        )
        return totals

    def _recorded(self, spans: Indices, constants: Array) -> Array:
        """Of n sequences with their own constants: (n, the longest one's trials, RECORDED)."""
        shape = self._longest, layout.RECORDED
        record = np.empty((-(-len(spans) // GROUP), *shape, BUNDLE, LANES))
        self._filter(spans, np.arange(len(spans)), constants, self._plain, record)
        return record.transpose(0, 3, 4, 1, 2).reshape(-1, *shape)[: len(spans)]

    def _jumps(self, spans: Indices, constants: Array) -> Mask:
        """Which sequences fail TAPAS's test for a jump in a mean or a precision."""
        if len(spans) > (most := max(_MOST_TRIALS_AT_ONCE // self._longest, 1)):
            parts = (slice(first, first + most) for first in range(0, len(spans), most))
            return np.concatenate([self._jumps(spans[one], constants[one]) for one in parts])
        # A third level that is cut off moves nothing, and would fail every long sequence.
        states = layout.STATES if self._variant.tracks_volatility else layout.MU3
        series = self._recorded(spans, constants)[:, :, :states].mT.copy()
        series[:, layout.SIGMA2 :: 2] **= -1
        steps = np.diff(spans)[:, None] - 1
        squares = np.where(np.arange(self._longest - 1) < steps, np.square(np.diff(series)), 0.0)
        limits = LARGEST_JUMP**2 * squares.sum(axis=2) / steps[:, 0]
        return (squares.max(axis=2) > limits).any(axis=1)


def _fields(trials: Trials) -> Array:
    """The trials as the kernel takes them, with shape (trials, FIELDS)."""
    fields = np.empty((len(trials), layout.FIELDS))
    fields[:, layout.OUTCOME] = np.nan_to_num(2 * trials.input - 1)
    fields[:, layout.ANSWER] = np.where(trials.scored, 2 * trials.response - 1, 0.0)
    fields[:, layout.CUE] = np.nan_to_num(trials.cue, nan=0.5)
    return fields


def compile_kernel() -> None:
    """Run the smallest case, which leaves the kernel in the cache."""
    variant, trials = Variant.named("standard"), Trials.of(np.ones(1), np.ones(1))
    ChoiceLikelihood(variant, [trials]).linearise(np.arange(1), np.zeros((1, 3)))
