"""Variational Bayes for the population model, with the subjects integrated out.

The posterior is q(states, traits) q(coefficients) q(weights) q(g) q(Sigma) q(x | all of the mean),
with s at its mode. A cluster is thus charged for what the data say about its mean, and not as if
its members' parameters were known.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import digamma, gammaln

from hugedcm.core.arrays import Array, Indices, times
from hugedcm.subgroups import updates
from hugedcm.subgroups.model import (
    DIFFERENCE_RATE,
    DIFFERENCE_SHAPE,
    SCALE_RATE,
    SCALE_SHAPE,
    TRAIT_SD,
    Design,
    GaussianSubjects,
    Marginal,
    PopulationPrior,
    Structure,
    contrasts,
    expected_covariance,
    inverse_factor,
    outer,
)
from hugedcm.subgroups.updates import Regressors

TOLERANCE = 3e-4  # Nats a subject that an iteration must gain.
LOOSEST = 0.1  # But no more nats than this in all.
MOST_ITERATIONS = 200
SWEEPS = 2  # Of all else for each step of Sigma, which costs more.
# Gains shrink from one iteration to the next. A fit that is this many gains behind is given up.
HOPELESS_GAINS = 8
SMALLEST_STEP = 0.2  # A step leaves at least this share of any variance.


@dataclass(frozen=True)
class Population:
    """A variational posterior for one structure."""

    design: Design
    regressors: Regressors
    coefficients: Array  # (A, P)
    products: Array  # Of pairs of their rows: (A A, P P)
    group_precision: Array  # E[1 / g]: (G,)
    within: Array  # The inverse of E[Sigma^-1]: (P, P)
    free_energy: float
    iterations: int = 0
    converged: bool = False

    @property
    def structure(self) -> Structure:
        return self.design.structure

    @cached_property
    def assignments(self) -> Array:
        """Shape (N, K)."""
        return self.regressors.probabilities @ self.design.membership

    @property
    def labels(self) -> Indices:
        return self.assignments.argmax(axis=1)

    @property
    def sizes(self) -> Indices:
        return np.bincount(self.labels, minlength=self.structure.clusters)

    @property
    def traits(self) -> Array:
        """The subjects' expected traits, (N, traits)."""
        return self.regressors.mean[:, self.design.traits]

    @property
    def centres(self) -> Array:
        """The clusters' means at average covariates, (K, P)."""
        differences = self.coefficients[self.design.differences]
        return self.coefficients[0] + contrasts(self.structure.clusters) @ differences

    @property
    def trait_covariance(self) -> Array:
        """What the traits add to the covariance within a cluster, (P, P)."""
        loadings = TRAIT_SD * self.coefficients[self.design.traits]
        return loadings.T @ loadings

    def expected_within(self, prior: PopulationPrior) -> Array:
        """E[Sigma], which is wider than `within`."""
        dof = prior.dof + len(self.assignments)
        return expected_covariance(self.within * dof, dof)


@dataclass(frozen=True)
class Start:
    structure: Structure
    assignments: Array  # (N, K)
    traits: Array  # (N, traits)
    within: Array  # (P, P)

    @classmethod
    def at(cls, fit: Population) -> "Start":
        return cls(fit.structure, fit.assignments, fit.traits, fit.within)


def fit_population(
    subjects: GaussianSubjects, prior: PopulationPrior, start: Start, to_beat: float = -np.inf
) -> Population:
    """Climb F from the start. The fit is left unconverged once it cannot reach `to_beat`."""
    design, within = Design(start.structure, prior, subjects.covariates), start.within
    regressors = first_regressors(design, start)
    marginal = Marginal.of(subjects, within)
    precision = np.full(len(design.groups), prior.size / np.trace(within))
    mean, covariance, _ = _update_coefficients(design, marginal, regressors, precision)
    products = updates.coefficient_products(mean, covariance)
    # Sigma moves before the labels do: it still holds the variance that they are to explain.
    fit = Population(design, regressors, mean, products, precision, within, -np.inf)
    return resume(subjects, prior, fit, marginal, to_beat)


def resume(
    subjects: GaussianSubjects,
    prior: PopulationPrior,
    fit: Population,
    marginal: Marginal,
    to_beat: float = -np.inf,
) -> Population:
    """Go on from a fit, whose `marginal` is given."""
    for iteration in range(fit.iterations + 1, fit.iterations + MOST_ITERATIONS + 1):
        for within in _covariance_steps(prior, fit, marginal):
            marginal = Marginal.of(subjects, within)
            new = sweep(prior, replace(fit, within=within, iterations=iteration), marginal)
            if new.free_energy >= fit.free_energy:
                break
        if not math.isfinite(new.free_energy):
            raise FloatingPointError(f"F is not finite after iteration {iteration}")
        gain, fit = new.free_energy - fit.free_energy, new
        if gain < min(TOLERANCE * len(subjects), LOOSEST):
            return replace(fit, converged=True)
        if fit.free_energy + HOPELESS_GAINS * gain < to_beat:
            break
    return fit


def sweep(prior: PopulationPrior, fit: Population, marginal: Marginal) -> Population:
    """Update all but Sigma, and compute F."""
    design, regressors, precision = fit.design, fit.regressors, fit.group_precision
    size, count = prior.size, len(marginal.slope)
    scale_shape, scale_rate = updates.scale_posterior(prior, fit.within, precision)
    scale = scale_shape / scale_rate
    shape = DIFFERENCE_SHAPE + design.groups.sum(axis=1) * size / 2
    for _ in range(SWEEPS if design.groups.size else 1):
        mean, covariance, log_det = _update_coefficients(design, marginal, regressors, precision)
        squares = (mean**2 + covariance.diagonal().reshape(mean.shape)).sum(axis=1)
        rate = DIFFERENCE_RATE * scale + design.groups @ squares / 2
        precision = shape / rate
        weights = prior.concentration + regressors.probabilities.sum(axis=0) @ design.membership
        log_weights = digamma(weights) - digamma(weights.sum())
        products = updates.coefficient_products(mean, covariance)
        regressors, evidence = updates.update_regressors(
            design, marginal, mean, products, log_weights
        )

    # Each g is freshly updated, so its terms and those of its rows leave only normalisers.
    fixed = design.prior_precision(np.zeros(len(precision)))
    flat = mean.ravel()
    of_coefficients = (
        design.fixed_log_det
        - log_det
        + flat.size
        - flat @ fixed @ flat
        - np.vdot(fixed, covariance)
    ) / 2 + np.sum(
        DIFFERENCE_SHAPE * math.log(DIFFERENCE_RATE * scale)
        - math.lgamma(DIFFERENCE_SHAPE)
        + gammaln(shape)
        - shape * np.log(rate)
    )
    of_weights = (
        math.lgamma(len(weights) * prior.concentration)
        - len(weights) * math.lgamma(prior.concentration)
        - math.lgamma(weights.sum())
        + gammaln(weights).sum()
        - (weights - prior.concentration) @ log_weights
    )
    new = replace(
        fit, regressors=regressors, coefficients=mean, products=products, group_precision=precision
    )
    total = marginal.constant.sum() + evidence.sum() + of_coefficients + of_weights
    total += _covariance_terms(prior, fit.within, scale, count)
    total += design.structure.log_prior(int(np.count_nonzero(new.sizes)))
    return replace(new, free_energy=float(total))


def first_regressors(design: Design, start: Start) -> Regressors:
    """The start's labels and traits, taken as certain."""
    count, structure = len(start.assignments), start.structure
    probabilities, gaussian = start.assignments[:, design.cluster_of], start.traits
    if structure.skew:
        distance = np.abs(design.known[:, :, -1] - start.traits[:, :1])
        probabilities = probabilities * (distance == distance.min(axis=1, keepdims=True))
        probabilities /= probabilities.sum(axis=1, keepdims=True)
        gaussian = gaussian[:, 1:]
    scores = np.repeat(gaussian[:, None], len(design.cluster_of), axis=1)
    certain = np.zeros((count, gaussian.shape[1], gaussian.shape[1]))
    return Regressors(probabilities, np.concatenate([design.known, scores], axis=2), certain)


def _update_coefficients(
    design: Design, marginal: Marginal, regressors: Regressors, group_precision: Array
) -> tuple[Array, Array, float]:
    """Their mean (A, P), their flat covariance, and the log determinant of its inverse."""
    slope, precision = updates.coefficient_likelihood(marginal, regressors.mean, regressors.squares)
    inverse, log_det = inverse_factor(precision + design.prior_precision(group_precision))
    covariance = inverse.T @ inverse
    mean = (covariance @ slope).reshape(design.size, -1)
    return mean, covariance, 2 * log_det


def _covariance_terms(prior: PopulationPrior, within: Array, scale: float, count: int) -> float:
    """What Sigma and s add to F, beyond the marginal's constants."""
    size, dof = prior.size, prior.dof + count
    values, halves = np.linalg.eigvalsh(within), np.arange(size) / 2
    return float(
        (gammaln(dof / 2 - halves) - gammaln(prior.dof / 2 - halves)).sum()
        + size * (count * math.log(2 / dof) + dof) / 2
        + prior.dof / 2 * np.log(prior.excess_dof * scale / (dof * values)).sum()
        - prior.excess_dof * scale * (1 / values).sum() / 2
        + SCALE_SHAPE * math.log(SCALE_RATE * scale)
        - SCALE_RATE * scale
        - math.lgamma(SCALE_SHAPE)
    )


def _covariance_steps(
    prior: PopulationPrior, fit: Population, marginal: Marginal
) -> Iterator[Array]:
    """Sigma after a step of Fisher scoring, after a shorter one, and after the plain update.

    The plain update cannot lower F, but crawls wherever the data say little. Scoring works in the
    basis that whitens Sigma and makes the subjects' mean precision diagonal, where its curvature
    is nearly diagonal too.
    """
    (count, size), regressors = marginal.slope.shape, fit.regressors
    expected, precision = regressors.mean @ fit.coefficients, marginal.precision
    scores = marginal.slope - times(precision, expected)
    spread = (regressors.squares.reshape(count, -1) @ fit.products).reshape(count, size, size)
    spread -= outer(expected)
    stacked, total = precision.reshape(-1, size), precision.sum(axis=0)
    surplus = scores.T @ scores + stacked.T @ (spread @ precision).reshape(-1, size) - total

    root = np.linalg.cholesky(fit.within)
    basis = root @ np.linalg.eigh(root.T @ total @ root).eigenvectors
    scale_shape, scale_rate = updates.scale_posterior(prior, fit.within, fit.group_precision)
    inverse = np.linalg.inv(basis)
    prior_scatter = prior.excess_dof * scale_shape / scale_rate * inverse @ inverse.T
    gradient = basis.T @ surplus @ basis + prior_scatter - prior.dof * np.eye(size)
    own = ((stacked @ basis).reshape(count, size, size) * basis).sum(axis=1)
    curvature = prior.dof + own.T @ own
    # s follows Sigma, which takes a term of rank one from the curvature.
    step, along = gradient / curvature, prior_scatter / curvature
    left = max(2 * scale_shape - np.vdot(prior_scatter, along), 2 * SCALE_SHAPE)
    step += along * np.vdot(prior_scatter, step) / left

    values, vectors = np.linalg.eigh(step)
    turned = basis @ vectors
    for length in 1, 1 / 3:
        yield (turned * np.maximum(1 + length * values, SMALLEST_STEP)) @ turned.T
    yield fit.within + basis @ gradient @ basis.T / (prior.dof + count)
