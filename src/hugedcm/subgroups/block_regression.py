"""A linear model of subjects whose likelihoods are block diagonal.

    x_n ~ N(coefficients' design_n, diag(within))

The design's first column is the constant. Flat parameters are as in `BlockPrior`.
"""

import logging
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hugedcm.core.arrays import Array, Indices
from hugedcm.subgroups.blocks import BlockMarginal, BlockSubjects
from hugedcm.subgroups.spike_and_slab import fit_spike_and_slab

logger = logging.getLogger(__name__)

FIRST_SHARE = 1 / 64  # Of the prior variance: where the search for the variance within starts.
SCORING_STEPS = 5
SAMPLED_PARAMETERS = 500  # So many of a kind are enough to tell how that kind varies.
# Subjects are taken to vary by at least this share of their own error, as less cannot be measured.
LEAST_SHARE = 0.1


@dataclass(frozen=True)
class BlockResiduals:
    """What a design of A regressors leaves of the subjects. Absent parameters have zeros."""

    standardised: Array  # Each block's scores, times its matrix of `roots`: (N, B, D)
    roots: Array  # The inverse roots of the scores' mean covariance: (B, D, D)
    distances: Array  # Each subject's root mean square of scores, in their own SDs: (N,)
    coefficients: Array  # (A, B, D)
    by_kind: Array  # The variances between subjects that the scores were taken under: (B, D)
    within: Array  # Each parameter's own: (B, D)


@dataclass(frozen=True)
class BlockEffects:
    """The coefficients of A regressors, each averaged over whether it is zero. All are (A, P)."""

    mean: Array
    variance: Array
    probability: Array  # That it is not zero.
    converged: bool


def each_block(subjects: BlockSubjects, doing: str) -> Iterator[tuple[int, Indices]]:
    """The blocks with their columns. Long passes tell how far they are."""
    blocks = subjects.prior.blocks
    for number, block in enumerate(blocks):
        if len(blocks) >= 50 and number % 25 == 0:
            logger.info("%s: block %d of %d", doing, number + 1, len(blocks))
        yield int(block), subjects.prior.columns(block)


def residuals_of(subjects: BlockSubjects, design: Array) -> BlockResiduals:
    """The scores are taken under one variance for each kind of parameter. A variance of its own
    would hide a parameter that tells subgroups apart.
    """
    by_kind = _variance_by_kind(subjects, design)
    standardised, within = np.zeros((len(subjects), *by_kind.shape)), by_kind.copy()
    roots = np.zeros((*by_kind.shape, by_kind.shape[1]))
    coefficients, squares = np.zeros((design.shape[1], *by_kind.shape)), np.zeros((2, len(design)))
    for block, columns in each_block(subjects, "residuals"):
        usual = by_kind[block, columns]
        marginal = subjects.marginal(block, usual)
        coefficients[:, block, columns] = _fitted(subjects, block, marginal, design)
        scores = marginal.scores(design @ coefficients[:, block, columns])
        root = inverse_root(marginal.precision.mean(axis=0))
        roots[block, columns[:, None], columns], standardised[:, block, columns] = (
            root,
            scores @ root,
        )
        squares += _squares(marginal, scores)
        within[block, columns] = _own_variances(subjects, block, usual, marginal, scores, design)
    distances = np.sqrt(squares[0] / squares[1])
    return BlockResiduals(standardised, roots, distances, coefficients, by_kind, within)


def variances_of(subjects: BlockSubjects, design: Array) -> Array:
    """Each parameter's variances about what the design predicts: (B, D, *variance_shape)."""
    variances = _variance_by_kind(subjects, design)
    for block, columns in each_block(subjects, "variances"):
        usual = variances[block, columns]
        marginal = subjects.marginal(block, usual)
        scores = marginal.scores(design @ _fitted(subjects, block, marginal, design))
        variances[block, columns] = _own_variances(subjects, block, usual, marginal, scores, design)
    return variances


def _own_variances(
    subjects: BlockSubjects,
    block: int,
    usual: Array,
    marginal: BlockMarginal,
    scores: Array,
    design: Array,
) -> Array:
    """One step of Fisher scoring from the `usual` variances of the parameters' kinds, under a
    prior that gives way where the data plainly object.
    """
    widest = subjects.prior.variance[block, subjects.prior.columns(block)]
    gradient, curvature = marginal.variance_derivatives(scores, design)
    own = curvature.diagonal() + 1 / widest.repeat(usual[0].size) ** 2
    doubt = usual.ravel() ** 2 + ((gradient / own) ** 2 - 4 / own).clip(0)
    step = np.linalg.solve(curvature + np.diag(1 / doubt), gradient)
    return np.maximum(usual + step.reshape(usual.shape), usual / 2)


def scores_of(subjects: BlockSubjects, within: Array, expected: Array) -> tuple[Array, Array]:
    """The scores (N, B, D) at expected parameters of that shape, and the subjects' distances."""
    scores, squares = np.zeros(expected.shape), np.zeros((2, len(subjects)))
    for block, columns in each_block(subjects, "residuals"):
        marginal = subjects.marginal(block, within[block, columns])
        scores[:, block, columns] = marginal.scores(expected[:, block, columns])
        squares += _squares(marginal, scores[:, block, columns])
    return scores, np.sqrt(squares[0] / squares[1])


def _squares(marginal: BlockMarginal, scores: Array) -> Array:
    """Each subject's sum of squared standard scores, and how many it has: (2, N)."""
    variances = marginal.precision.diagonal(axis1=1, axis2=2)
    is_measured = variances * marginal.within > 1e-9
    standard = scores**2 / np.where(is_measured, variances, np.inf)
    return np.array([standard.sum(axis=1), is_measured.sum(axis=1)])


def inverse_root(covariance: Array, floor: float = 1e-6) -> Array:
    """The symmetric one, after adding `floor` times the mean variance to every variance."""
    values, vectors = np.linalg.eigh(covariance)
    return vectors / np.sqrt(values.clip(0) + floor * values.clip(0).mean() + 1e-12) @ vectors.T


def _variance_by_kind(subjects: BlockSubjects, design: Array) -> Array:
    """The variances (B, D, *variance_shape), as shares of the prior variance for each kind."""
    prior, levels = subjects.prior, math.prod(subjects.variance_shape)
    kinds, sampled = np.unique(prior.kinds[prior.present]), set()
    for kind in kinds:
        counts = (prior.present & (prior.kinds == kind)).sum(axis=1)
        having = np.flatnonzero(counts)
        wanted = min(len(having), max(4, SAMPLED_PARAMETERS // prior.present[having].sum(1).max()))
        sampled |= set(having[np.linspace(0, len(having) - 1, wanted).astype(int)].tolist())
    shares = np.full((kinds.max() + 1) * levels, FIRST_SHARE)
    for _ in range(SCORING_STEPS):
        gradient, curvature = np.zeros(len(shares)), np.eye(len(shares))
        information, count = np.zeros((2, len(shares)))
        for block in sorted(sampled):
            columns = prior.columns(block)
            members = np.kron(np.eye(kinds.max() + 1)[prior.kinds[block, columns]], np.eye(levels))
            patterns = members * prior.variance[block, columns].repeat(levels)[:, None]
            marginal = subjects.marginal(block, patterns @ shares)
            scores = marginal.scores(design @ _fitted(subjects, block, marginal, design))
            slope, bend = marginal.variance_derivatives(scores, design)
            gradient, curvature = (
                gradient + slope @ patterns,
                curvature + patterns.T @ bend @ patterns,
            )
            information += marginal.precision.mean(axis=0).diagonal().repeat(levels) @ patterns
            count += members.sum(axis=0)
        least = LEAST_SHARE * (count / information.clip(1e-300)).clip(1e-12, 1)
        before, shares = shares, np.maximum(shares + np.linalg.solve(curvature, gradient), least)
        if np.allclose(shares[count > 0], before[count > 0], rtol=0.1, atol=0):
            break
    variances = shares.reshape(-1, levels)[prior.kinds * prior.present] * prior.variance[..., None]
    return variances.reshape(*prior.present.shape, *subjects.variance_shape)


def _effect_prior(subjects: BlockSubjects, block: int, design: Array) -> tuple[Array, Array]:
    """Means and SDs (A, d): the subjects' own prior, whatever the units of a regressor."""
    prior, columns = subjects.prior, subjects.prior.columns(block)
    mean = np.outer(np.arange(design.shape[1]) == 0, prior.mean[block, columns])
    return mean, np.sqrt(
        np.outer(1 / np.square(design).mean(axis=0), prior.variance[block, columns])
    )


def _standard_equations(
    subjects: BlockSubjects, block: int, marginal: BlockMarginal, design: Array
) -> tuple[Array, Array]:
    """The normal equations of the coefficients, as distances from their prior in its SDs."""
    mean, sd = (one.ravel() for one in _effect_prior(subjects, block, design))
    slope, precision = marginal.normal_equations(design)
    return (slope - precision @ mean) * sd, precision * np.outer(sd, sd)


def _fitted(subjects: BlockSubjects, block: int, marginal: BlockMarginal, design: Array) -> Array:
    """The posterior mean (A, d) of one block's coefficients."""
    mean, sd = _effect_prior(subjects, block, design)
    slope, precision = _standard_equations(subjects, block, marginal, design)
    shift = linalg.cho_solve(linalg.cho_factor(precision + np.eye(len(slope))), slope)
    return mean + sd * shift.reshape(sd.shape)


def fit_effects(
    subjects: BlockSubjects, within: Array, dense: Array, sparse: Array
) -> BlockEffects:
    """The coefficients of the `dense` regressors (N, any), then those of the `sparse` ones.

    For each sparse regressor, the data set how many parameters it moves, and how far.
    """
    design, rows = np.hstack([dense, sparse]), dense.shape[1]
    slopes, precisions, groups, kept = [], [], [], []
    for block, columns in each_block(subjects, "effects"):
        marginal = subjects.marginal(block, within[block, columns])
        slope, precision = _standard_equations(subjects, block, marginal, design)
        cut = rows * len(columns)
        covariance = linalg.inv(precision[:cut, :cut] + np.eye(cut))
        alone, gain = covariance @ slope[:cut], covariance @ precision[:cut, cut:]
        slopes.append(slope[cut:] - precision[cut:, :cut] @ alone)
        precisions.append(precision[cut:, cut:] - precision[cut:, :cut] @ gain)
        groups.append(np.repeat(np.arange(sparse.shape[1]), len(columns)))
        kept.append(
            (*_effect_prior(subjects, block, design), alone, covariance.diagonal().copy(), gain)
        )

    flat, converged = np.zeros((3, 0)), True
    if sparse.shape[1]:
        found = fit_spike_and_slab(slopes, precisions, np.concatenate(groups))
        flat = np.array([found.mean, found.variance, found.probability])
        converged = found.converged
    parts = []
    by_block = np.split(flat, np.cumsum([len(slope) for slope in slopes])[:-1], axis=1)
    for (mean, sd, alone, doubt, gain), own in zip(kept, by_block, strict=True):
        of_dense = alone - gain @ own[0], doubt + gain**2 @ own[1], np.ones(len(alone))
        shift, variance, probability = np.hstack([of_dense, own]).reshape(3, *sd.shape)
        parts.append([mean + sd * shift, sd**2 * variance, probability])
    mean, variance, probability = np.concatenate(parts, axis=2)
    return BlockEffects(mean, variance, probability, converged)


def shrunk_subjects(subjects: BlockSubjects, within: Array, expected: Array) -> tuple[Array, Array]:
    """Each subject's means and variances (N, P), given the variances within (B, D) and what is
    expected of it (N, P).
    """
    means, variances, first = np.empty(expected.shape), np.empty(expected.shape), 0
    for block, columns in each_block(subjects, "subjects"):
        own, first = slice(first, first + len(columns)), first + len(columns)
        marginal = subjects.marginal(block, within[block, columns])
        means[:, own], variances[:, own] = marginal.posteriors(expected[:, own])
    return means, variances
