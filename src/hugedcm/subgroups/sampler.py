"""Gibbs sampling from a variational fit, for probabilities and intervals that mean what they say.

The variational factors are too sure: each subject pulls its own cluster towards itself, and labels
and Sigma are taken as known. The sampler also lets each parameter be the same in all clusters,
which says where they differ. The share of those that differ has a flat prior.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from hugedcm.core.arrays import Array, Mask, times
from hugedcm.core.draws import draw_category, draw_wishart
from hugedcm.subgroups import updates
from hugedcm.subgroups.model import (
    DIFFERENCE_RATE,
    DIFFERENCE_SHAPE,
    TRAIT_SD,
    Design,
    GaussianSubjects,
    Marginal,
    PopulationPrior,
    contrasts,
    outer,
)
from hugedcm.subgroups.variational import Start, first_regressors

WARMUP = 20  # The variational fit is a good start.
SWITCHED_OFF = 1e6  # The factor on the prior precision of a difference that is absent.


@dataclass(frozen=True)
class Averages:
    """Posterior means over the sweeps. A cluster's coefficients are its mean and M effects."""

    assignments: Array  # (N, K)
    coefficients: Array  # (K, 1 + M, P)
    coefficient_sd: Array  # (K, 1 + M, P)
    differences: Array  # That each parameter differs between the clusters: (P,)


def sample(
    subjects: GaussianSubjects,
    prior: PopulationPrior,
    start: Start,
    sweeps: int,
    random: np.random.Generator,
    hold_labels: bool = False,
) -> Averages:
    """Every cluster of the start must have members."""
    design, within = Design(start.structure, prior, subjects.covariates), start.within
    clusters, size = start.structure.clusters, prior.size
    regressors, assignments = first_regressors(design, start).mean, start.assignments
    to_coefficients = _coefficient_weights(design, prior, subjects.covariates.shape[1])
    group_precision = np.full(len(design.groups), size / np.trace(within))
    differs, sizes = np.ones(size, dtype=bool), assignments.sum(axis=0)
    totals: list[Array | float] = [0.0] * 4
    for sweep in range(-WARMUP, sweeps):
        marginal = Marginal.of(subjects, within)
        squares = outer(regressors)
        slope, precision = updates.coefficient_likelihood(marginal, regressors, squares)
        conditional = _Coefficients(design, slope, precision, group_precision, differs)
        chances = conditional.switch(random) if clusters > 1 else np.zeros(size)
        coefficients, differs = conditional.draw(random), conditional.differs
        # A cluster's mean and its members' traits trade off, and mix slowly. So the mean is taken
        # at the members' average trait, with the doubt that such an average leaves.
        members = assignments.T / assignments.sum(axis=0)[:, None].clip(1)
        to_coefficients[:, 0, design.traits] = members @ regressors[:, design.traits]
        mean, variance = conditional.moments(to_coefficients)
        of_traits = np.square(TRAIT_SD * coefficients[design.traits]).sum(axis=0)
        variance[:, 0] += of_traits / sizes.clip(1)[:, None]

        weights = np.log(random.dirichlet(prior.concentration + sizes).clip(1e-300))
        products = updates.coefficient_products(coefficients)
        believed, _ = updates.update_regressors(design, marginal, coefficients, products, weights)
        probabilities = (
            start.assignments[:, design.cluster_of] if hold_labels else believed.probabilities
        )
        states = draw_category(np.log(probabilities.clip(1e-300)), random)
        regressors = believed.values[np.arange(len(states)), states]
        if traits := start.structure.gaussian_traits:
            white = random.standard_normal((len(states), traits))
            regressors[:, -traits:] += times(np.linalg.cholesky(believed.trait_covariance), white)
        sizes = np.bincount(design.cluster_of[states], minlength=clusters)

        shape, rate = updates.scale_posterior(prior, within, group_precision)
        scale = random.gamma(shape) / rate
        within = _draw_within(
            subjects, prior, marginal, regressors @ coefficients, within, scale, random
        )
        present = np.ones(coefficients.shape)
        present[design.differences] = differs
        group_precision = random.gamma(
            DIFFERENCE_SHAPE + design.groups @ present.sum(axis=1) / 2
        ) / (DIFFERENCE_RATE * scale + design.groups @ (present * coefficients**2).sum(axis=1) / 2)
        assignments = probabilities @ design.membership
        if sweep >= 0:
            order = linear_sum_assignment(start.assignments.T @ assignments, maximize=True)[1]
            seen = assignments[:, order], mean[order], (variance + mean**2)[order], chances
            totals = [total + one for total, one in zip(totals, seen, strict=True)]
    assignments, mean, square, chances = (np.asarray(total) / sweeps for total in totals)
    return Averages(assignments, mean, np.sqrt(square - mean**2), chances)


class _Coefficients:
    """Their Gaussian given all else, in which differences can be switched on and off."""

    def __init__(
        self, design: Design, slope: Array, precision: Array, group_precision: Array, differs: Mask
    ) -> None:
        self.differs, self._shape = differs.copy(), (design.size, len(differs))
        self._places = np.arange(slope.size).reshape(self._shape)[design.differences].T
        self._on = float(group_precision[0]) if self._places.size else 0.0
        total = precision + design.prior_precision(group_precision)
        off = self._places[~differs].ravel()
        total[off, off] += self._on * (SWITCHED_OFF - 1)
        self._covariance = np.linalg.inv(total)
        self._mean = self._covariance @ slope

    def switch(self, random: np.random.Generator) -> Array:
        """Draw in turn whether each parameter differs, with the coefficients integrated out.

        Returns the probabilities that were drawn from. All are computed at once, and again after
        each switch.
        """
        size, rows = self._places.shape
        thresholds, chances, first = random.random((size,)), np.empty(size), 0
        while first < size:
            places, on = self._places[first:], self.differs[first:]
            sign = np.where(on, 1, -1)
            added: Array = sign * self._on * (SWITCHED_OFF - 1)  # To the precision, by a switch.
            blocks = self._covariance[places[:, :, None], places[:, None, :]]
            grown, mean = np.eye(rows) + added[:, None, None] * blocks, self._mean[places]
            inverse = np.linalg.inv(grown)
            switched = sign * rows * np.log(SWITCHED_OFF) - np.linalg.slogdet(grown).logabsdet
            switched -= added * np.vecdot(mean, times(inverse, mean))
            others = self.differs.sum() - on
            log_odds = np.log((1 + others) / (size - others)) - sign * switched / 2
            chances[first:] = 1 / (1 + np.exp(-log_odds.clip(-50)))
            changed = np.flatnonzero((thresholds[first:] < chances[first:]) != on)
            if not changed.size:
                break
            at = changed[0]
            gain = self._covariance[:, places[at]] @ (added[at] * inverse[at])
            self._mean = self._mean - gain @ mean[at]
            self._covariance = self._covariance - gain @ self._covariance[places[at]]
            self.differs[first + at] ^= True
            first += at + 1
        return chances

    def draw(self, random: np.random.Generator) -> Array:
        root = np.linalg.cholesky(self._covariance)
        return (self._mean + root @ random.standard_normal(len(root))).reshape(self._shape)

    def moments(self, weights: Array) -> tuple[Array, Array]:
        """The mean and variance (..., P) of sums of rows, with weights (..., A)."""
        each = np.einsum("apbp->abp", self._covariance.reshape(self._shape * 2))
        variance = np.einsum("...a,abp,...b->...p", weights, each, weights)
        return weights @ self._mean.reshape(self._shape), variance


def _coefficient_weights(design: Design, prior: PopulationPrior, covariates: int) -> Array:
    """The weights (K, 1 + M, A) that give each cluster's mean and effects from the A rows."""
    clusters = design.structure.clusters
    weights = np.zeros((clusters, 1 + covariates, design.size))
    weights[:, 0, 0], weights[:, 0, design.differences] = 1, contrasts(clusters)
    effects = np.eye(design.effects.stop - design.effects.start)
    owners = 1 if prior.shared_effects else clusters
    weights[:, 1:, design.effects] = effects.reshape(owners, covariates, len(effects))
    return weights


def _draw_within(
    subjects: GaussianSubjects,
    prior: PopulationPrior,
    marginal: Marginal,
    expected: Array,
    within: Array,
    scale: float,
    random: np.random.Generator,
) -> Array:
    """Draw the subjects' deviations from their `expected` parameters, and then Sigma."""
    # Perturbing the data's and the prior's information spares a factor of each covariance.
    own, shared = random.standard_normal((2, *expected.shape))
    information = subjects.slope - times(subjects.precision, expected) + times(subjects.root, own)
    deviations = times(
        marginal.covariance, information + shared @ np.linalg.inv(np.linalg.cholesky(within))
    )
    scatter = deviations.T @ deviations + prior.excess_dof * scale * np.eye(prior.size)
    return np.linalg.inv(draw_wishart(np.array(prior.dof + len(subjects)), scatter, random))
