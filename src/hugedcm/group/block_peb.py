"""Known groups and covariates, for subjects whose likelihoods are block diagonal.

A search over reduced models cannot weigh thousands of effects. Here each effect is zero or
Gaussian a priori, and the data set the share that are not zero and their size.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from hugedcm.core.arrays import Array, Mask
from hugedcm.group.block_people import RepeatedSubjects
from hugedcm.group.people import Persons
from hugedcm.subgroups.block_regression import (
    BlockEffects,
    fit_effects,
    residuals_of,
    shrunk_subjects,
    variances_of,
)
from hugedcm.subgroups.blocks import BlockSubjects
from hugedcm.subgroups.factors import Whitened

SIGNAL_RATIOS = np.logspace(-3, 3, 25)  # Of a covariate's variance: explained over unexplained.
PERMUTATIONS = 999
LEAST_PRECISION = 1e-11  # A smaller one is rounding: a confound has taken that direction.


@dataclass(frozen=True)
class BlockPeb:
    """For N subjects, P parameters and a design of A columns."""

    effects: BlockEffects  # In the design's order. Only the tested ones can be zero.
    between_sd: Array  # Of subjects about what the design predicts: (P,)
    subject_means: Array  # Under that prediction as their prior: (N, P)
    subject_sds: Array
    person_sd: Array | None  # The part of `between_sd` that a person's recordings share: (P,)


def fit_block_peb(
    subjects: BlockSubjects, design: Array, tested: Mask, persons: Persons | None = None
) -> BlockPeb:
    """The design (N, A) starts with the constant. Its `tested` columns (A,) have sparse effects.

    Recordings of one of the `persons` share a random offset.
    """
    if persons and persons.are_repeated:
        subjects = RepeatedSubjects(subjects.likelihoods, subjects.prior, persons)
    within = variances_of(subjects, design)
    found = fit_effects(subjects, within, design[:, ~tested], design[:, tested])
    order = np.argsort(np.argsort(tested, kind="stable"))
    parts = found.mean[order], found.variance[order], found.probability[order]
    means, variances = shrunk_subjects(subjects, within, design @ parts[0])
    levels = within[subjects.prior.present].reshape(means.shape[1], -1)
    total, person_sd = levels.sum(axis=1), levels[:, 1] ** 0.5 if subjects.variance_shape else None
    variances += (variances / total) ** 2 * (design**2 @ parts[1])
    effects = BlockEffects(*parts, found.converged)
    return BlockPeb(effects, total**0.5, means, variances**0.5, person_sd)


@dataclass(frozen=True)
class LeftOut:
    """Each subject's T targets, as a regression on all other people predicts them."""

    actual: Array  # The targets, less what the confounds explain of them: (N, T)
    mean: Array  # (N, T)
    variance: Array  # (N, T)
    baseline: Array  # What the others predict without the parameters: (N, T)
    p_value: float  # How often shuffled targets are predicted as well.

    @property
    def class_probabilities(self) -> Array:
        """If the targets mark the classes, which are taken as equally likely."""
        classes = self.mean.shape[1]
        return softmax((self.mean - self.baseline) / self.variance * (1 - 1 / classes), axis=1)


def predict_left_out(
    subjects: BlockSubjects,
    confounds: Array,
    predictors: Mask,
    targets: Array,
    seed: int = 0,
    persons: Persons | None = None,
) -> LeftOut:
    """Ridge regression of targets (N, T) on the whitened residuals of the `predictors` (B, D).

    The confounds (N, A) start with the constant, and are taken out of both sides. The residuals
    know nothing of the targets. The recordings of one of the `persons` are left out together, and
    their penalty is chosen without them.
    """
    persons = persons or Persons.of(None, len(targets))
    directions = Whitened.of(residuals_of(subjects, confounds).standardised, predictors).directions
    free = np.linalg.svd(confounds).U[:, confounds.shape[1] :]
    projected = free.T @ directions
    values, vectors = np.linalg.eigh(projected @ projected.T / directions.shape[1])
    ridge = _Folds(free @ vectors, 1 + SIGNAL_RATIOS[:, None] * values.clip(0), persons)
    centred, random = free @ (free.T @ targets), np.random.default_rng(seed)
    errors, variance = ridge.errors(centred)
    if persons.are_repeated:  # The regression counts a person's recordings as independent.
        ratios = persons.means(errors**2 / variance)
        variance *= ((ratios.sum(axis=0) - ratios) / (len(ratios) - 1))[persons.person]

    def unexplained(target: Array) -> float:
        return float(np.square(ridge.errors(target)[0]).sum() / np.square(free.T @ target).sum())

    # A person's trait stays theirs, though the confounds have made it vary between recordings.
    moved = centred if persons.vary_within(targets) else persons.means(centred)[persons.person]
    shuffled = (centred - moved + persons.shuffled(moved, random) for _ in range(PERMUTATIONS))
    seen = unexplained(centred) * (1 + 1e-9)  # Few people can be shuffled back into place.
    matches = sum(unexplained(other) <= seen for other in shuffled)
    actual = targets.mean(axis=0) + centred
    baseline = actual - _Folds(free, np.ones((1, len(values))), persons).errors(centred)[0]
    return LeftOut(actual, actual - errors, variance, baseline, (matches + 1) / (PERMUTATIONS + 1))


class _Folds:
    """Regressions that each leave a person out, and all follow from the fit to everyone.

    Under each penalty, targets have the variances `spread` (penalties, F) along a `basis` (N, F).
    """

    def __init__(self, basis: Array, spread: Array, persons: Persons) -> None:
        self._basis, self._spread, self._persons = basis, spread, persons
        own = self._by_person(basis[None])[0]
        values, vectors = np.linalg.eigh(np.array([own / one @ own.mT for one in spread]))
        is_free = values > LEAST_PRECISION
        values = np.where(is_free, values, 1.0)
        self._covariance = vectors * (is_free / values)[:, :, None] @ vectors.mT
        self._log_dets = np.log(spread).sum(axis=1)[:, None] + np.log(values).sum(axis=2)
        self._dof = basis.shape[1] - is_free[0].sum(axis=1)

    def _by_person(self, values: Array) -> Array:
        """From (any, N, T) to (any, people, the most recordings, T), filled with zeros."""
        persons = self._persons
        padded = np.zeros((len(values), len(persons.rows), persons.counts.max(), values.shape[2]))
        padded[:, persons.person, persons.turn] = values
        return padded

    def errors(self, targets: Array) -> tuple[Array, Array]:
        """The errors and their variances (N, T), under the penalty that suits the others best."""
        along, person, turn = self._basis.T @ targets, self._persons.person, self._persons.turn
        weighted = self._by_person(self._basis @ (along / self._spread[:, :, None]))
        errors = self._covariance @ weighted
        squares = ((1 / self._spread) @ along**2)[:, None] - (errors * weighted).sum(axis=2)
        squares = squares.clip(1e-12 * np.square(targets).sum(axis=0))
        best = np.argmin(self._dof * np.log(squares).mean(axis=2) + self._log_dets, axis=0)[person]
        scale = self._covariance[best, person, turn, turn].clip(1e-12) / self._dof[person]
        return errors[best, person, turn], squares[best, person] * scale[:, None]
