"""Parametric empirical Bayes: a linear model of subjects' parameters (Friston et al., 2016)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hugedcm.core.arrays import Array, Indices, times
from hugedcm.group import checks
from hugedcm.group.checks import ArgumentError
from hugedcm.group.gaussian import (
    Gaussian,
    GaussianLikelihood,
    free_parameters,
    inverse,
    likelihood_of,
    symmetric,
)
from hugedcm.group.hierarchy import build_hierarchy, integrate_subjects, laplace, maximise
from hugedcm.group.people import Persons
from hugedcm.group.reduction import Reduction, change_prior, proper_posterior

# The share of the prior precision that SPM adds to each subject's posterior precision.
SPM_NARROWING = 1 / 16


@dataclass(frozen=True)
class Peb:
    """A fit to P chosen parameters of N subjects, with B covariates and K precision components."""

    parameters: Indices  # (P,), positions in the first-level model
    design: Array  # (N, B)
    first_level_prior: Gaussian  # over all first-level parameters, chosen or not
    prior: Gaussian  # of the flat effects, whose index is covariate * P + parameter
    posterior: Gaussian  # of the flat effects, given the log precisions
    component_names: tuple[str, ...]  # (K,)
    log_precisions: Gaussian  # (K,), given the effects
    between_covariance: Array  # (P, P), of a subject about what the design predicts
    free_energy: float  # minus the sum of the subjects' own log evidences
    subjects: Gaussian  # N posteriors under the empirical prior, over all first-level parameters
    subject_log_evidence: Array  # (N,), what each subject gains from the empirical prior
    iterations: int
    converged: bool
    # (P, P), with repeated measures: the part of `between_covariance` that belongs to the person
    person_covariance: Array | None = None

    @property
    def effects(self) -> Array:
        """Posterior means, of shape (parameters, covariates)."""
        return self.as_table(self.posterior.mean)

    @property
    def effect_sd(self) -> Array:
        return self.as_table(self.posterior.sd)

    def as_table(self, flat: Array) -> Array:
        """One value for each flat effect, arranged as (parameters, covariates)."""
        return flat.reshape(-1, len(self.parameters)).T


def fit_peb(
    means: ArrayLike,
    covariances: ArrayLike,
    prior_mean: ArrayLike,
    prior_covariance: ArrayLike,
    design: ArrayLike,
    components: str = "single",
    *,
    fields: Sequence[str] | None = None,
    parameters: ArrayLike | None = None,
    spm_narrowing: bool = False,
    people: ArrayLike | None = None,
) -> Peb:
    """Fit theta_i = effects @ design[i] + noise to posteriors that share one prior.

    Parameters
    ----------
    means, covariances : (N, P) and (N, P, P)
        The subjects' posteriors.
    prior_mean, prior_covariance : (P,) and (P, P)
        The prior that they were fitted under. A variance of zero fixes its parameter.
    design : (N, B)
        Used as it is. The first column is the group mean's.
    components : {"single", "fields", "all"}
        One between-subject precision, one for each field, or one for each parameter.
    fields : P names, optional
        Each parameter's field, for "fields".
    parameters : indices or a mask, optional
        The parameters to model. By default all.
    spm_narrowing : bool
        Narrow each posterior first, as SPM does and the paper does not.
    people : N names, optional
        For repeated measures, whose recording each subject is. A person's recordings then share a
        random offset, which has precision components of its own.

    Returns
    -------
    Peb
        Its `effects` and `effect_sd` are (modelled parameters, B).

    Examples
    --------
    >>> means, design = [[1.0], [1.2], [-1.0], [-1.2]], [[1, 1], [1, 1], [1, -1], [1, -1]]
    >>> peb = fit_peb(means, [[[0.01]]] * 4, [0], [[1]], design)
    >>> round(float(peb.effects[0, 1]), 1)
    1.1
    """
    prior = checks.checked_prior(prior_mean, prior_covariance)
    subjects = checks.checked_subjects(means, covariances, prior)
    design = checks.checked_design(design, len(subjects.mean))
    chosen = checked_parameters(parameters, prior)
    labels = label_components(components, fields, prior)
    persons = Persons.of(people, len(design))
    return fit_checked(prior, subjects, design, chosen, labels, persons, spm_narrowing)


def checked_parameters(parameters: ArrayLike | None, prior: Gaussian) -> Indices:
    chosen = checks.checked_choice("parameters", parameters, len(prior.mean))
    if not prior.variance[chosen].any():
        raise ArgumentError(
            f"parameters must include one with prior variance above 0, got {chosen.tolist()}"
        )
    return chosen


def label_components(components: str, fields: Sequence[str] | None, prior: Gaussian) -> list[str]:
    """The name of each first-level parameter's precision component."""
    size = len(prior.mean)
    if components == "single":
        return ["single"] * size
    if components == "all":
        return [str(index) for index in range(size)]
    if components != "fields":
        raise ArgumentError(f"components must be 'single', 'fields' or 'all', got {components!r}")
    if fields is None or isinstance(fields, str) or len(fields) != size:
        raise ArgumentError(
            f"fields must name the field of each of {size} parameters, got {fields!r}"
        )
    return [str(field) for field in fields]


def number_components(labels: Sequence[str], used: Indices) -> tuple[tuple[str, ...], Indices]:
    """The components that `used` parameters have, in order of appearance, and each one's own."""
    names = tuple(dict.fromkeys(labels[index] for index in used))
    return names, np.array([names.index(labels[index]) for index in used])


def fit_checked(
    prior: Gaussian,
    subjects: Gaussian,
    design: Array,
    chosen: Indices,
    labels: Sequence[str],
    persons: Persons,
    spm_narrowing: bool = False,
) -> Peb:
    """`fit_peb`, once its arguments are checked."""
    rows = free_parameters(prior.marginal(chosen))
    used, covariates = chosen[rows], design.shape[1]
    names, component = number_components(labels, used)
    before, after = prior.marginal(used), subjects.marginal(used)
    if spm_narrowing:
        precision = inverse(after.covariance) + SPM_NARROWING * inverse(before.covariance)
        after = Gaussian(after.mean, inverse(precision))
    likelihood = likelihood_of(before, after)
    model = build_hierarchy(likelihood, before, design, component, persons)
    with proper_posterior():
        mode, iterations, converged = maximise(model)
        free_energy, log_precision_covariance = laplace(model, mode)

    shared, own = mode.spreads(len(used))
    predicted = Gaussian(design @ mode.best_effects.reshape(covariates, -1), own)
    if persons.are_repeated:
        names += tuple(f"{name} (people)" for name in names)
        predicted = given_other_recordings(predicted, shared, likelihood, persons)
        updated = each_under_its_own(prior, subjects, used, predicted)
    else:
        updated = change_prior(prior, subjects, empirical_prior(prior, used, predicted))
    posterior = Gaussian(mode.best_effects, inverse(mode.effect_curvature))
    flat = (np.arange(covariates)[:, None] * len(chosen) + rows).ravel()
    fixed_effects = np.kron(np.eye(covariates)[0], prior.mean[chosen])
    spreads = np.zeros((2, len(chosen), len(chosen)))
    spreads[:, rows[:, None], rows] = shared + own, shared
    return Peb(
        parameters=chosen,
        design=design,
        first_level_prior=prior,
        prior=model.effect_prior.embedded(flat, fixed_effects),
        posterior=posterior.embedded(flat, fixed_effects),
        component_names=names,
        log_precisions=Gaussian(mode.log_precisions, log_precision_covariance),
        between_covariance=spreads[0],
        free_energy=free_energy,
        subjects=updated.posterior,
        subject_log_evidence=updated.log_evidence,
        iterations=iterations,
        converged=converged,
        person_covariance=spreads[1] if persons.are_repeated else None,
    )


def given_other_recordings(
    predicted: Gaussian, shared: Array, likelihood: GaussianLikelihood, persons: Persons
) -> Gaussian:
    """Each recording's empirical prior, with the offset that its person's other recordings show.

    `predicted` leaves out the offsets, whose covariance is `shared`.
    """
    told, _ = integrate_subjects(likelihood, inverse(predicted.covariance))
    slope = told.slope - times(told.precision, predicted.mean)
    slope, precision = (persons.sums(own)[persons.person] - own for own in (slope, told.precision))
    doubt = inverse(inverse(shared) + precision)
    return Gaussian(predicted.mean + times(doubt, slope), predicted.covariance + doubt)


def each_under_its_own(
    prior: Gaussian, subjects: Gaussian, used: Indices, predicted: Gaussian
) -> Reduction:
    """The subjects under empirical priors of the `used` parameters that differ in covariance."""
    each = [
        change_prior(prior, subjects.member(n), empirical_prior(prior, used, predicted.member(n)))
        for n in range(len(subjects.mean))
    ]
    means = np.array([one.posterior.mean for one in each])
    covariances = np.array([one.posterior.covariance for one in each])
    return Reduction(Gaussian(means, covariances), np.array([one.log_evidence for one in each]))


def empirical_prior(prior: Gaussian, used: Indices, predicted: Gaussian) -> Gaussian:
    """Swap in `predicted` for `used`; the other parameters keep their prior given those."""
    old = prior.marginal(used)
    gain = np.linalg.solve(old.covariance, prior.covariance[used])
    return Gaussian(
        prior.mean + (predicted.mean - old.mean) @ gain,
        symmetric(prior.covariance + gain.T @ (predicted.covariance - old.covariance) @ gain),
    )
