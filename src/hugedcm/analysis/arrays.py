"""Subgroups among estimates that were made elsewhere, from Python."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from hugedcm.core import limits
from hugedcm.core.arrays import Array
from hugedcm.core.conventions import INTERVAL
from hugedcm.group import checks
from hugedcm.group.gaussian import free_parameters
from hugedcm.subgroups.finding import cluster, from_posteriors
from hugedcm.subgroups.verdict import FEWEST_DRAWS, NULL_DRAWS, Answer, Reason

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Subgroups:
    """What `find_subgroups` found, for N subjects, K clusters and P parameters.

    A parameter that was not clustered has NaN in `means`, `lower`, `upper` and `differences`.
    """

    answer: Answer  # subgroups, continuum, one_group or undecided
    reason: Reason  # Why it is undecided, or else `evidence`.
    clusters: int  # The K of the fit that the arrays describe.
    log_bayes_factor: float | None  # Of subgroups, against one group or a continuum if better.
    p_value: float | None
    assignments: Array  # Probabilities, with the clusters by falling size: (N, K)
    outliers: Array  # Each subject's probability of being one: (N,)
    means: Array  # (K, P)
    lower: Array  # The ends of their 95% intervals.
    upper: Array
    differences: Array  # The probability that each parameter differs between clusters: (P,)
    free_energies: dict[int, float]  # By K. Only their differences mean anything.
    detectable: float | None  # Without subgroups: how many SDs apart two would have been found.


def find_subgroups(
    means: ArrayLike,
    covariances: ArrayLike,
    prior_mean: ArrayLike,
    prior_covariance: ArrayLike,
    *,
    parameters: ArrayLike | None = None,
    covariates: ArrayLike | None = None,
    clusters: Sequence[int] = (1, 2, 3),
    null_draws: int = NULL_DRAWS,
    restarts: int = 10,
    seed: int = 0,
) -> Subgroups:
    """Say whether subjects fall into subgroups, given their Gaussian posteriors under one prior.

    Parameters
    ----------
    means, covariances : (N, P) and (N, P, P)
        The subjects' posteriors. The prior is divided out of them.
    prior_mean, prior_covariance : (P,) and (P, P)
        The prior that they were fitted under. A variance of zero fixes its parameter.
    parameters : indices or a mask, optional
        The parameters to cluster. By default all that are free.
    covariates : (N, M), optional
        Known influences such as age, without a constant. Clusters are formed from what they leave.
    clusters : the numbers of clusters to compare
    null_draws : the most cohorts to simulate for the p-value; 0 for none
    restarts, seed : random starts for each K, and the seed of all that is random

    Raises
    ------
    ValueError
        If an argument cannot be used. The message names it and the cause.
    """
    prior = checks.checked_prior(prior_mean, prior_covariance)
    subjects = checks.checked_subjects(means, covariances, prior)
    count, size = subjects.mean.shape
    chosen = checks.checked_choice("parameters", parameters, size)
    if not (chosen := np.intersect1d(chosen, free_parameters(prior))).size:
        raise checks.ArgumentError("parameters must choose one whose prior variance is not zero")
    counts = {
        checks.checked_integer("clusters", one, 1, limits.MOST_CLUSTERS)
        for one in np.atleast_1d(clusters).tolist() or [0]
    }
    checks.checked_integer("null_draws", null_draws, FEWEST_DRAWS * bool(null_draws), 100_000)
    checks.checked_integer("restarts", restarts, 1, limits.MOST_RESTARTS)
    checks.checked_integer("seed", seed, 0, 2**63 - 1)
    prior, subjects = prior.marginal(chosen), subjects.marginal(chosen)
    _check_narrower(subjects.covariance, prior.covariance)

    regressors = None if covariates is None else _regressors(covariates, count)
    gaussians, expected = from_posteriors(
        subjects.mean, subjects.covariance, prior.mean, prior.covariance, regressors
    )
    with threadpool_limits(1):
        fits, assessor = cluster(gaussians, expected, sorted(counts), restarts, seed)
        found = assessor.assess(null_draws)
    verdict = found.verdict
    summary = fits[verdict.clusters].summary
    if verdict.answer == "subgroups" and verdict.groups == max(counts):
        logger.warning("no more than %d clusters were tried, so there may be more", max(counts))

    def whole(values: Array) -> Array:
        placed = np.full((*values.shape[:-1], size), np.nan)
        placed[..., chosen] = values
        return placed

    centres, reach = summary.coefficients[:, 0], INTERVAL * summary.coefficient_sd[:, 0]
    return Subgroups(
        answer=verdict.answer,
        reason=verdict.reason,
        clusters=verdict.clusters,
        log_bayes_factor=verdict.log_bayes_factor,
        p_value=verdict.p_value,
        assignments=summary.assignments,
        outliers=found.outliers,
        means=whole(centres),
        lower=whole(centres - reach),
        upper=whole(centres + reach),
        differences=whole(summary.differences),
        free_energies={k: one.candidate.free_energy for k, one in fits.items()},
        detectable=found.detectable,
    )


def _check_narrower(covariances: Array, prior: Array) -> None:
    """Data cannot widen a Gaussian prior, so a much wider posterior was fitted under another."""
    whiten = np.linalg.inv(np.linalg.cholesky(prior))
    widest = np.linalg.eigvalsh(whiten @ covariances @ whiten.T)[:, -1]
    if widest.max() > 1.05:
        raise checks.ArgumentError(
            f"covariances[{widest.argmax()}] must be no wider than prior_covariance, got "
            f"{widest.max():.3g} times its variance; give the prior that the fits were made under"
        )


def _regressors(covariates: ArrayLike, count: int) -> Array:
    shape = (count,) if np.array(covariates, dtype=object).ndim == 1 else (count, "covariates")
    columns = checks.checked_array("covariates", covariates, *shape).reshape(count, -1)
    checks.checked_design(np.column_stack([np.ones(count), columns]), count, "1 and covariates")
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)
