"""Predict a covariate of unseen subjects from their posteriors: Eq. 16 of Friston et al. (2016)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from hugedcm.core.arrays import Array, times
from hugedcm.group import checks
from hugedcm.group.checks import ArgumentError
from hugedcm.group.gaussian import GaussianLikelihood, free_parameters, inverse, likelihood_of
from hugedcm.group.hierarchy import build_hierarchy, integrate_subjects, maximise
from hugedcm.group.peb import Peb, checked_parameters, label_components, number_components
from hugedcm.group.people import Persons
from hugedcm.group.reduction import proper_posterior

# The prior variance of the unknown covariate, over its variance among the training subjects.
PRIOR_INFLATION = 4


@dataclass(frozen=True)
class CovariatePrediction:
    mean: Array  # (subjects,)
    variance: Array  # (subjects,)
    levels: Array  # (levels,)
    level_probability: Array  # (subjects, levels), for levels that are equally likely a priori


@dataclass(frozen=True)
class CrossValidation:
    actual: Array  # (subjects,)
    predicted: CovariatePrediction
    converged: bool  # whether every fold did


def predict_covariate(
    peb: Peb,
    means: ArrayLike,
    covariances: ArrayLike,
    design: ArrayLike,
    covariate: int = 1,
    *,
    levels: ArrayLike | None = None,
) -> CovariatePrediction:
    """Predict one column of `design` (subjects, covariates), whose values there are ignored.

    The new subjects' posteriors must come from the same first-level prior as those behind `peb`.
    `levels` are the values to classify into; by default, those of the training subjects.
    """
    prior = peb.first_level_prior
    subjects = checks.checked_subjects(means, covariances, prior)
    design = checks.checked_array("design", design, len(subjects.mean), peb.design.shape[1])
    levels = checked_levels(levels, peb.design, covariate)
    rows = free_parameters(prior.marginal(peb.parameters))
    used = peb.parameters[rows]
    likelihood = likelihood_of(prior.marginal(used), subjects.marginal(used))
    between = inverse(peb.between_covariance[np.ix_(rows, rows)])
    with proper_posterior():
        terms = covariate_likelihood(likelihood, peb.effects[rows], between, design, covariate)
    training = peb.design[:, covariate]
    return posterior_over_covariate(*terms, training.mean(), training.var(ddof=1), levels)


def leave_one_out(
    means: ArrayLike,
    covariances: ArrayLike,
    prior_mean: ArrayLike,
    prior_covariance: ArrayLike,
    design: ArrayLike,
    covariate: int = 1,
    components: str = "single",
    *,
    fields: Sequence[str] | None = None,
    parameters: ArrayLike | None = None,
    people: ArrayLike | None = None,
) -> CrossValidation:
    """`predict_covariate` for each subject in turn, from `fit_peb` on all the others.

    With `people`, all of a person's recordings are left out together.
    """
    prior = checks.checked_prior(prior_mean, prior_covariance)
    subjects = checks.checked_subjects(means, covariances, prior)
    count = len(subjects.mean)
    design = checks.checked_design(design, count)
    levels = checked_levels(None, design, covariate)
    chosen = checked_parameters(parameters, prior)
    used = chosen[prior.variance[chosen] > 0]
    _, component = number_components(label_components(components, fields, prior), used)
    prior, subjects = prior.marginal(used), subjects.marginal(used)
    likelihood = likelihood_of(prior, subjects)

    persons, folds, converged = Persons.of(people, count), np.empty((4, count)), True
    for person, rows in enumerate(persons.rows):
        own = persons.person == person
        name = f"design without row {rows[0]}"
        training = checks.checked_design(design[~own], count - len(rows), name)
        checked_levels(levels, training, covariate)
        others, left_out = likelihood.members(~own), likelihood.members(own)
        with proper_posterior():
            model = build_hierarchy(others, prior, training, component, persons[~own])
            mode, _, settled = maximise(model)
            effects = mode.best_effects.reshape(-1, len(used)).T
            between = inverse(np.add(*mode.spreads(len(used))))
            folds[:2, own] = covariate_likelihood(
                left_out, effects, between, design[own], covariate
            )
        values = training[:, covariate]
        folds[2:, own] = [[values.mean()], [values.var(ddof=1)]]
        converged &= settled
    slope, precision, centre, spread = folds
    predicted = posterior_over_covariate(slope, precision, centre, spread, levels)
    return CrossValidation(design[:, covariate], predicted, converged)


def checked_levels(levels: ArrayLike | None, design: Array, covariate: int) -> Array:
    if design.shape[1] == 1:
        raise ArgumentError("design must have at least 2 covariates to predict one, got 1")
    values = design[:, checks.checked_integer("covariate", covariate, 1, design.shape[1] - 1)]
    if np.ptp(values) == 0:
        raise ArgumentError(f"covariate must vary among training subjects, got only {values[0]:g}")
    return np.unique(values if levels is None else checks.checked_array("levels", levels, "levels"))


def covariate_likelihood(
    likelihood: GaussianLikelihood,
    effects: Array,
    between_precision: Array,
    design: Array,
    covariate: int,
) -> tuple[Array, Array]:
    """Slope and precision (subjects,) of the log likelihood, a quadratic in the covariate."""
    subjects, _ = integrate_subjects(likelihood, between_precision)
    direction = effects[:, covariate]
    known = np.delete(design, covariate, axis=1) @ np.delete(effects, covariate, axis=1).T
    slope = (subjects.slope - times(subjects.precision, known)) @ direction
    return slope, subjects.precision @ direction @ direction


def posterior_over_covariate(
    slope: Array, precision: Array, centre: Array, spread: Array, levels: Array
) -> CovariatePrediction:
    """Combine that likelihood with a prior from the training subjects' mean and variance."""
    prior_precision = 1 / (PRIOR_INFLATION * spread)
    with proper_posterior():
        np.linalg.cholesky((precision + prior_precision)[:, None, None])
    variance = 1 / (precision + prior_precision)
    log_likelihood = np.outer(slope, levels) - np.outer(precision, np.square(levels)) / 2
    mean = variance * (slope + prior_precision * centre)
    return CovariatePrediction(mean, variance, levels, softmax(log_likelihood, axis=1))
