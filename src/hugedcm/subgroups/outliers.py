"""Subjects who belong to no group. They are set aside before any structures are compared."""

import numpy as np
from scipy.special import expit, logsumexp

from hugedcm.core.arrays import Array, Mask
from hugedcm.subgroups.model import TRAIT_SD, Design, GaussianSubjects, Marginal, PopulationPrior
from hugedcm.subgroups.scaling import Expectations, Standardised, rescaled
from hugedcm.subgroups.variational import Population
from hugedcm.subgroups.verdict import smallest_subgroup

PRIOR_ODDS = 1 / 100
WIDTHS = (2.0, 4.0)  # An outlier is drawn with one of these multiples of a member's SD.
BACKGROUND_WIDTH = 3.0  # The one multiple that serves where a single Gaussian is needed.
# A fit bends towards its own subjects, so these log odds already make one a suspect.
SUSPICION = -3.0
MOST_CLUSTERS = 4
MOST_ROUNDS = 3
LARGEST_SHARE = 0.2
FEWEST_SUBJECTS = 8  # Fewer do not show what is usual.


def outlier_probabilities(subjects: GaussianSubjects, expected: Expectations) -> Array:
    """Of each subject, (N,). Those above one half are the outliers.

    Suspects lie far from the best fit, or in a cluster too small to be a subgroup. Each is then
    judged by a fit that has seen none of them, so that they cannot shield each other.
    """
    count = len(subjects)
    log_odds, left_out = np.full(count, -np.inf), np.zeros(count, dtype=bool)
    for _ in range(MOST_ROUNDS + 1 if count >= FEWEST_SUBJECTS else 0):
        scaled = Standardised.of(subjects[~left_out], expected)
        fit = max(scaled.search.fits(MOST_CLUSTERS), key=lambda one: one.free_energy)
        real = fit.sizes >= min(smallest_subgroup(count), fit.sizes.max())
        log_odds = _log_odds(scaled.convert(subjects), scaled.prior, fit, real)
        suspects = log_odds > SUSPICION
        suspects[~left_out] |= ~real[fit.labels]
        if fit.structure.traits and real.sum() == 1 and not left_out.any():
            # The tail of a trait can pass for anyone, so a few are also judged without it.
            plain = _log_odds(scaled.subjects, scaled.prior, scaled.search.one_group, real[real])
            suspects |= (plain > 0) & ((-plain).argsort().argsort() < smallest_subgroup(count) - 1)
        suspects = _most_extreme(suspects | left_out, log_odds)
        if np.array_equal(suspects, left_out):
            break
        left_out = suspects
    return limited(log_odds)


def limited(log_odds: Array) -> Array:
    """The probabilities for these log odds, but with no more outliers than a cohort can have."""
    return expit(np.where(_most_extreme(log_odds > 0, log_odds), log_odds, log_odds.clip(max=0)))


def is_outlier(probabilities: Array) -> Mask:
    return probabilities > 0.5


def outlier_evidence(scaled: Standardised, fit: Population, outliers: GaussianSubjects) -> float:
    """What the outliers add to the F of the others' fit, but for their likelihoods' constants."""
    if not len(outliers):
        return 0.0
    own, constant = rescaled(outliers, scaled.centre, scaled.sd)
    logs = logsumexp(cluster_log_densities(own, scaled.prior, fit, BACKGROUND_WIDTH), axis=1)
    return constant + float(np.sum(logs + np.log(PRIOR_ODDS)))


def _most_extreme(chosen: Mask, log_odds: Array) -> Mask:
    order = np.argsort(np.where(chosen, -log_odds, np.inf), kind="stable")
    return chosen & (order.argsort() < LARGEST_SHARE * len(chosen))


def _log_odds(
    subjects: GaussianSubjects, prior: PopulationPrior, fit: Population, real: Mask
) -> Array:
    """That each subject is an outlier, and no member of the `real` clusters."""
    usual = logsumexp(cluster_log_densities(subjects, prior, fit)[:, real], axis=1)
    wide = [cluster_log_densities(subjects, prior, fit, width)[:, real] for width in WIDTHS]
    return logsumexp(wide, axis=(0, 2)) - np.log(len(WIDTHS) / PRIOR_ODDS) - usual


def cluster_log_densities(
    subjects: GaussianSubjects, prior: PopulationPrior, fit: Population, width: float = 1.0
) -> Array:
    """That a new subject joins each cluster and has these data, (N, K)."""
    design = Design(fit.structure, prior, subjects.covariates)
    known = design.known.shape[2]
    loadings = TRAIT_SD * fit.coefficients[known:]
    spread = (fit.expected_within(prior) + loadings.T @ loadings) * width**2
    logs = Marginal.of(subjects, spread).log_likelihood(design.known @ fit.coefficients[:known])
    by_cluster = (logs + design.log_weights).reshape(len(subjects), len(fit.sizes), -1)
    weights = fit.sizes + prior.concentration
    return logsumexp(by_cluster, axis=2) + np.log(weights / weights.sum())
