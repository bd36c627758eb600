"""The few directions in which subjects with thousands of parameters differ most.

They are chosen by the subjects' covariance alone, and never by how well they split anyone. So the
scores of a Gaussian cohort stay Gaussian, however many parameters there are to choose from.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg
from scipy.special import expit, logit

from hugedcm.core.arrays import Array, Mask
from hugedcm.subgroups.block_regression import inverse_root

WHITENING_FLOOR = 0.05
SPIKES = 2  # So many components are taken for signal when the noise is measured.
COMPONENTS = 4
SPARSE_STARTS, SPARSE_ROUNDS, SPARSE_FACTORS = 16, 30, 2
SCALE_DOF = 10  # A subject's own scale is shrunk to the cohort's, as if by so many parameters.
DISTINCT, SAME = 0.7, 0.97  # Correlations below which factors differ, and above which they are one.

Factor = tuple[Array, Array]  # Its scores (N,), and the probability of each loading (P,).


@dataclass(frozen=True)
class Whitened:
    """Residuals (N, B, D) with the correlations of their noise taken out.

    Noise is correlated between blocks much as it is within them, so the covariance is taken as one
    over blocks times one over columns. Subjects count alike in both, and no outlier can bend them.
    """

    directions: Array  # Each subject's has a root mean square of 1: (N, P)
    lengths: Array  # What they were divided by for that: (N,)
    present: Mask  # (B, D)
    covariances: list[Array]  # That over blocks, and then that over columns.

    @classmethod
    def of(cls, residuals: Array, present: Mask) -> Self:
        (values, lengths), covariances = _normalised(residuals * present, present), list[Array]()
        for _ in range(2):
            stacked = _without_spikes(values).swapaxes(0, 1).reshape(len(present), -1)
            counts = len(values) * present.sum(axis=1).clip(1)
            covariances.append(stacked @ stacked.T / np.sqrt(np.outer(counts, counts)))
            values, own = _normalised(_whiten_rows(values, present, covariances[-1]), present)
            values, present, lengths = values.mT, present.T, lengths * own
        return cls(values[:, present], lengths, present, covariances)

    def on_residuals(self, weights: Array) -> Array:
        """The weights (any, B, D) that give of residuals what these (any, P) give once whitened."""
        values, present = np.zeros((len(weights), *self.present.shape)), self.present
        values[:, present] = weights
        for covariance in reversed(self.covariances):
            present = present.T
            values = _whiten_rows(values.mT, present, covariance)
        return values


def _normalised(values: Array, present: Mask) -> tuple[Array, Array]:
    lengths = np.sqrt(np.square(values).sum(axis=(1, 2)) / present.sum()).clip(1e-150)
    return values / lengths[:, None, None], lengths


def _without_spikes(values: Array) -> Array:
    """With the strongest components cut down to the next, as they may be what is sought."""
    flat = values.reshape(len(values), -1)
    variances, scores = _principal_components(flat, SPIKES + 1)
    excess = scores * (1 - np.sqrt(variances[-1] / variances)) / np.square(scores).sum(axis=0)
    return (flat - excess @ (scores.T @ flat)).reshape(values.shape)


def _whiten_rows(values: Array, present: Mask, covariance: Array) -> Array:
    patterns, pattern_of = np.unique(present.T, axis=0, return_inverse=True)
    result = np.zeros(values.shape)
    for number, rows in enumerate(map(np.flatnonzero, patterns)):
        if rows.size:
            place = slice(None), rows[:, None], np.flatnonzero(pattern_of == number)
            root = inverse_root(covariance[np.ix_(rows, rows)], WHITENING_FLOOR)
            result[place] = root @ values[place]
    return result


@dataclass(frozen=True)
class FactorView:
    """Scores on one or more factors, among which subgroups are sought."""

    scores: Array  # (N, factors)
    gates: Array  # The probability that each factor loads on each parameter: (factors, P)
    probability: float  # That subgroups, if there are any, lie in this view.


@dataclass(frozen=True)
class Factors:
    views: list[FactorView]  # The first has the most factors.
    log_evidence: float  # For the strongest factor, against none.
    directions: Array  # The whitened ones, less what the design explains: (N, P)
    scales: Array  # Each subject's spread apart from the components, in any unit: (N,)

    def explained(self, chosen: Mask, assignments: Array) -> float:
        """The sum of squares between the clusters of the chosen subjects, over all parameters."""
        values = self.directions[chosen]
        sums = assignments.T @ (values - values.mean(axis=0))
        return float(np.square(sums).sum(axis=1) @ (1 / assignments.sum(axis=0).clip(1)))


def find_factors(whitened: Whitened, design: Array) -> Factors:
    """From the residuals that a design (N, A) has left."""
    directions = whitened.directions - design @ np.linalg.lstsq(design, whitened.directions)[0]
    (count, size), lengths = directions.shape, whitened.lengths
    variances, components = _principal_components(
        directions, min(COMPONENTS, (count - design.shape[1]) // 4)
    )
    sparse, evidence = _sparse_factors(directions, components[:, 0])
    dense: list[Factor] = [(scores, np.ones(size)) for scores in components.T]

    # Dividing by a subject's whole length would flatten the tails of a strong factor into two
    # humps. So each is measured against its own spread apart from the factors.
    rest = (np.square(directions).sum(axis=1) - components**2 @ variances).clip(0) * lengths**2
    dof = size - len(variances)
    scales = np.sqrt(SCALE_DOF + dof * rest / (np.median(rest) or 1.0))

    singles: list[Factor] = []
    weights: list[float] = []
    for ranked in sparse, dense:
        for factor, weight in zip(ranked, (2.0, 1.0), strict=False):
            twins = [abs(factor[0] @ other) / count > SAME for other, _ in singles]
            if any(twins):
                weights[twins.index(True)] += weight
            else:
                singles.append(factor)
                weights.append(weight)
    chosen = [[one] for one in singles]
    if len(dense) > 1:
        chosen, weights = [_together(dense, variances, sparse), *chosen], [2.0, *weights]
    views = []
    for factors, weight in zip(chosen, weights, strict=True):
        scores, gates = map(np.array, zip(*factors, strict=True))
        scores = (scores * lengths / scales).T
        scores -= design @ np.linalg.lstsq(design, scores)[0]
        views.append(FactorView(scores / scores.std(axis=0).min(), gates, weight / sum(weights)))
    return Factors(views, evidence, directions, scales)


def _principal_components(values: Array, most: int) -> tuple[Array, Array]:
    """The largest variances, and their scores (N, at `most`) with an SD of 1."""
    count, size = values.shape
    wanted, smaller = max(1, min(most, count, size)), min(count, size)
    scatter = values @ values.T if count <= size else values.T @ values
    squares, vectors = linalg.eigh(scatter, subset_by_index=(smaller - wanted, smaller - 1))
    scores = (vectors if count <= size else values @ vectors)[:, ::-1]
    kept = squares[::-1] > 1e-9 * squares[-1]
    return squares[::-1][kept] / count, scores[:, kept] / scores[:, kept].std(axis=0)


def _together(dense: list[Factor], variances: Array, sparse: list[Factor]) -> list[Factor]:
    """The components, but with the strongest sparse factor for the last if they have missed it."""
    factors = [
        (scores * sd, gate) for (scores, gate), sd in zip(dense, variances**0.5, strict=True)
    ]
    for scores, gate in sparse[:1]:
        shared = np.array([other * (scores @ other) / len(other) for other, _ in dense])
        if shared.sum(axis=0).var() < DISTINCT**2:
            own = scores - shared[:-1].sum(axis=0)
            factors[-1] = own / own.std() * variances[0] ** 0.5, gate
    return factors


def _sparse_factors(values: Array, strongest: Array) -> tuple[list[Factor], float]:
    """The best factors that load on few parameters, and the highest evidence for any one factor,
    the dense one that starts at the scores `strongest` included.

    Each is a variational fit of one factor in unit noise, whose loadings are zero or Gaussian with
    a share and a variance that are learnt. They start at the parameters that vary most.
    """
    count, size = values.shape
    values = values / values.std()
    spread = values.var(axis=0)
    widest = np.argsort(-spread, kind="stable")[: min(SPARSE_STARTS, np.count_nonzero(spread))]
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

    kept: list[Factor] = []
    for start in 1 + np.argsort(-evidence[1:], kind="stable"):
        if evidence[start] > 0 and len(kept) < SPARSE_FACTORS:
            own = scores[start] / scores[start].std()
            if all(abs(own @ other) / count < DISTINCT for other, _ in kept):
                kept.append((own, included[start]))
    return kept, float(evidence.max())
