"""The few directions in which subjects with thousands of parameters differ most.

They are chosen by the subjects' covariance alone, and never by how well they split anyone. So the
scores of a Gaussian cohort stay Gaussian, however many parameters there are to choose from.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.special import expit, logit

from hugedcm.core.arrays import Array, Mask
from hugedcm.subgroups.block_regression import inverse_root

WHITENING_ROUNDS, WHITENING_FLOOR = 2, 0.05
COMPONENTS = 4
SPARSE_STARTS, SPARSE_ROUNDS, SPARSE_FACTORS = 16, 30, 2
SCALE_DOF = 10  # A subject's own scale is shrunk to the cohort's, as if by so many parameters.
DISTINCT, SAME = 0.7, 0.97  # Correlations below which factors differ, and above which they are one.


@dataclass(frozen=True)
class View:
    """Scores on one or more factors, among which subgroups are sought."""

    scores: Array  # (N, factors)
    probability: float  # That subgroups, if there are any, lie in this view.


@dataclass(frozen=True)
class Factors:
    views: list[View]
    scales: Array  # Each subject's SD apart from the factors, against the cohort's: (N,)
    log_evidence: float  # For the strongest factor, against none.
    directions: Array  # The whitened residuals, each subject's of one length: (N, P)

    def explained(self, chosen: Mask, assignments: Array) -> float:
        """The sum of squares between the clusters of the chosen subjects, over all parameters."""
        values = self.directions[chosen]
        sums = assignments.T @ (values - values.mean(axis=0))
        return float(np.square(sums).sum(axis=1) @ (1 / assignments.sum(axis=0).clip(1)))


def whitened(residuals: Array, present: Mask) -> tuple[Array, Array]:
    """Residuals (N, B, D) as (N, P) of length root P, and the lengths (N,) that were taken out.

    Noise is correlated between blocks much as it is within them. A covariance over blocks times one
    over columns takes that out. Subjects count alike in both, so no outlier can bend them.
    """
    values, lengths = residuals * present, np.ones(len(residuals))
    for turn in range(2 * WHITENING_ROUNDS + 1):
        own = np.sqrt(np.square(values).sum(axis=(1, 2)) / present.sum()).clip(1e-150)
        values, lengths = values / own[:, None, None], lengths * own
        if turn < 2 * WHITENING_ROUNDS:
            values, present = _whiten_rows(values, present).swapaxes(1, 2), present.T
    return values[:, present], lengths


def _whiten_rows(values: Array, present: Mask) -> Array:
    stacked, counts = values.swapaxes(0, 1).reshape(len(present), -1), present.sum(axis=1).clip(1)
    covariance = stacked @ stacked.T / np.sqrt(np.outer(counts, counts))
    patterns, pattern_of = np.unique(present.T, axis=0, return_inverse=True)
    result = np.zeros(values.shape)
    for number, rows in enumerate(map(np.flatnonzero, patterns)):
        if rows.size:
            place = slice(None), rows[:, None], np.flatnonzero(pattern_of == number)
            root = inverse_root(covariance[np.ix_(rows, rows)], WHITENING_FLOOR)
            result[place] = root @ values[place]
    return result


def find_factors(residuals: Array, present: Mask, design: Array) -> Factors:
    """From the residuals (N, B, D) that a design (N, A) has left, of the `present` parameters."""
    directions, lengths = whitened(residuals, present)
    directions -= design @ np.linalg.lstsq(design, directions)[0]
    count, size = directions.shape
    variances, components = _principal_components(directions, count - design.shape[1])
    sparse, evidence = _sparse_factors(directions, components[:, 0])

    # Dividing by a subject's whole length would flatten the tails of a strong factor into two humps.
    rest = np.square(directions).sum(axis=1) - components**2 @ variances
    dof = size - len(variances)
    rest = rest.clip(0) * lengths**2
    typical = np.median(rest)
    scales = np.sqrt((SCALE_DOF + dof * rest / (typical or 1.0)) / (SCALE_DOF + dof))

    def view(scores: Array, probability: float) -> View:
        scores = scores * (lengths / scales)[:, None]
        scores = scores - design @ np.linalg.lstsq(design, scores)[0]
        return View(scores / scores.std(axis=0).min(), probability)

    singles: list[tuple[Array, float]] = []
    for ranked in sparse, components[:, :2]:
        for scores, weight in zip(ranked.T, (2.0, 1.0), strict=False):
            twins = [abs(scores @ other) / count > SAME for other, _ in singles]
            if any(twins):
                kept, earlier = singles[twins.index(True)]
                singles[twins.index(True)] = kept, earlier + weight
            else:
                singles.append((scores, weight))
    weighed = [(scores[:, None], weight) for scores, weight in singles]
    if len(variances) > 1:
        weighed.insert(0, (_together(components, variances, sparse), 2.0))
    total = sum(weight for _, weight in weighed)
    views = [view(scores, weight / total) for scores, weight in weighed]
    return Factors(views, scales, evidence, directions)


def _principal_components(values: Array, dof: int) -> tuple[Array, Array]:
    """The largest variances, and their scores (N, at most COMPONENTS) with an SD of 1."""
    count, size = values.shape
    wanted, smaller = max(1, min(COMPONENTS, size, dof // 4)), min(count, size)
    scatter = values @ values.T if count <= size else values.T @ values
    squares, vectors = linalg.eigh(scatter, subset_by_index=(smaller - wanted, smaller - 1))
    scores = (vectors if count <= size else values @ vectors)[:, ::-1]
    kept = squares[::-1] > 1e-9 * squares[-1]
    return squares[::-1][kept] / count, scores[:, kept] / scores[:, kept].std(axis=0)


def _together(components: Array, variances: Array, sparse: Array) -> Array:
    """The components, but with the strongest sparse factor for the last if they have missed it."""
    scores = components * np.sqrt(variances)
    if sparse.shape[1]:
        missed = sparse[:, 0] - components @ (sparse[:, 0] @ components) / len(components)
        if missed.var() > 1 - DISTINCT**2:
            others = components[:, :-1]
            own = sparse[:, 0] - others @ (sparse[:, 0] @ others) / len(others)
            scores[:, -1] = own / own.std() * np.sqrt(variances[0])
    return scores


def _sparse_factors(values: Array, strongest: Array) -> tuple[Array, float]:
    """The scores (N, at most SPARSE_FACTORS) of factors that load on few parameters, and the
    highest evidence for any one factor, the dense one that starts at `strongest` included.

    Each is a variational fit of one factor in unit noise, whose loadings are zero or Gaussian with
    a share and a variance that are learnt. They start at the parameters that vary most.
    """
    count, size = values.shape
    values = values / values.std()
    widest = np.argsort(-values.var(axis=0), kind="stable")[: min(SPARSE_STARTS, size)]
    scores = np.vstack([strongest, (values[:, widest] / values[:, widest].std(axis=0)).T])
    most = np.array([0.99, *[min(0.5, size**-0.5)] * len(widest)])[:, None]
    share, slab, doubt = most.copy(), np.ones(most.shape), np.zeros(most.shape)
    for _ in range(SPARSE_ROUNDS):
        slope, precision = scores @ values, np.square(scores).sum(axis=1)[:, None] + count * doubt
        variance = slab / (1 + slab * precision)
        odds = logit(share) + (slope**2 * variance + np.log(variance / slab)) / 2
        fitted = scores, doubt, share
        included = expit(odds)
        loadings = included * variance * slope
        squares = (included * variance + loadings * variance * slope).sum(axis=1)[:, None]
        share = included.mean(axis=1)[:, None].clip(0.5 / size, most.clip(0.5 / size))
        slab = (squares / included.sum(axis=1)[:, None]).clip(1e-6)
        doubt = 1 / (1 + squares)
        scores = doubt * loadings @ values.T
    last, doubt, share = fitted
    evidence = (np.logaddexp(0, odds) + np.log1p(-share)).sum(axis=1)
    evidence -= (last**2 + doubt - 1 - np.log(doubt)).sum(axis=1) / 2

    kept = np.zeros((count, 0))
    for start in 1 + np.argsort(-evidence[1:], kind="stable"):
        if evidence[start] > 0 and kept.shape[1] < SPARSE_FACTORS:
            own = scores[start] / scores[start].std()
            if (np.abs(own @ kept) / count < DISTINCT).all():
                kept = np.column_stack([kept, own])
    return kept, float(evidence.max())
