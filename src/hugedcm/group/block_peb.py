"""Known groups and covariates, for subjects whose likelihoods are block diagonal.

A search over reduced models cannot weigh thousands of effects. Here each effect is zero or
Gaussian a priori, and the data set the share that are not zero and their size.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from hugedcm.core.arrays import Array, Mask
from hugedcm.subgroups.block_regression import (
    BlockEffects,
    fit_effects,
    residuals_of,
    shrunk_subjects,
)
from hugedcm.subgroups.blocks import BlockSubjects
from hugedcm.subgroups.factors import Whitened

SIGNAL_RATIOS = np.logspace(-3, 3, 25)  # Of a covariate's variance: explained over unexplained.
PERMUTATIONS = 999


@dataclass(frozen=True)
class BlockPeb:
    """For N subjects, P parameters and a design of A columns."""

    effects: BlockEffects  # In the design's order. Only the tested ones can be zero.
    between_sd: Array  # Of subjects about what the design predicts: (P,)
    subject_means: Array  # Under that prediction as their prior: (N, P)
    subject_sds: Array


def fit_block_peb(subjects: BlockSubjects, design: Array, tested: Mask) -> BlockPeb:
    """The design (N, A) starts with the constant. Its `tested` columns (A,) have sparse effects."""
    within = residuals_of(subjects, design).within
    found = fit_effects(subjects, within, design[:, ~tested], design[:, tested])
    order = np.argsort(np.argsort(tested, kind="stable"))
    parts = found.mean[order], found.variance[order], found.probability[order]
    means, variances = shrunk_subjects(subjects, within, design @ parts[0])
    flat = within[subjects.prior.present]
    variances += (variances / flat) ** 2 * (design**2 @ parts[1])
    return BlockPeb(BlockEffects(*parts, found.converged), flat**0.5, means, variances**0.5)


@dataclass(frozen=True)
class LeftOut:
    """Each subject's T targets, as a regression on all the others predicts them."""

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
    subjects: BlockSubjects, confounds: Array, predictors: Mask, targets: Array, seed: int = 0
) -> LeftOut:
    """Ridge regression of targets (N, T) on the whitened residuals of the `predictors` (B, D).

    The confounds (N, A) start with the constant, and are taken out of both sides. The residuals
    know nothing of the targets, and each subject's penalty is chosen without it.
    """
    directions = Whitened.of(residuals_of(subjects, confounds).standardised, predictors).directions
    free = np.linalg.svd(confounds).U[:, confounds.shape[1] :]
    projected = free.T @ directions
    values, vectors = np.linalg.eigh(projected @ projected.T / directions.shape[1])
    basis, spread = free @ vectors, 1 + SIGNAL_RATIOS[:, None] * values.clip(0)
    precision = (1 / spread) @ basis.T**2  # The diagonal of each penalty's: (penalties, N)
    log_dets = np.log(spread).sum(axis=1)[:, None] + np.log(precision)
    everyone, dof = np.arange(len(targets)), len(values) - 1

    def left_out(centred: Array) -> tuple[Array, Array]:
        """The errors and their variances. Each follows from the fit to all, less one row."""
        along = basis.T @ centred
        errors = basis @ (along / spread[:, :, None]) / precision[:, :, None]
        squares = ((1 / spread) @ along**2)[:, None] - errors**2 * precision[:, :, None]
        squares = squares.clip(1e-12 * np.square(centred).sum(axis=0))
        best = np.argmin(dof * np.log(squares).mean(axis=2) + log_dets, axis=0), everyone
        return errors[best], squares[best] / dof / precision[best][:, None]

    centred, random = free @ (free.T @ targets), np.random.default_rng(seed)
    errors, variance = left_out(centred)
    shuffled = (left_out(random.permutation(centred))[0] for _ in range(PERMUTATIONS))
    matches = sum(np.square(other).sum() <= np.square(errors).sum() for other in shuffled)
    average = targets.mean(axis=0)
    baseline = average + centred - centred / np.square(free).sum(axis=1)[:, None]
    return LeftOut(
        average + centred,
        average + centred - errors,
        variance,
        baseline,
        (matches + 1) / (PERMUTATIONS + 1),
    )
