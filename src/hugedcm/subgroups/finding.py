"""A whole analysis of subjects whose likelihoods are Gaussian as they stand."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask, times
from hugedcm.core.model import WITHIN_SHARE
from hugedcm.subgroups.assessment import Assessor, Partition
from hugedcm.subgroups.model import EXCESS_DOF, GaussianSubjects, Marginal, divide_prior
from hugedcm.subgroups.outliers import BACKGROUND_WIDTH, is_outlier, outlier_probabilities
from hugedcm.subgroups.scaling import Expectations, Standardised
from hugedcm.subgroups.summary import Summary, summarise
from hugedcm.subgroups.variational import Population
from hugedcm.subgroups.verdict import Candidate

logger = logging.getLogger(__name__)

HEADROOM = 100.0  # Nats a parameter; so many that only a slope without any curvature feels it.


@dataclass(frozen=True)
class Clustering:
    """The best fit for one K, with its clusters by falling size."""

    summary: Summary
    candidate: Candidate  # Its F leaves out the outliers, and the subjects' own constants.


def from_posteriors(
    means: Array,
    covariances: Array,
    prior_means: Array,
    prior_covariances: Array,
    covariates: Array | None = None,
) -> tuple[GaussianSubjects, Expectations]:
    """Posteriors (N, P) and (N, P, P) with their prior divided out, and the default population.

    The prior is one Gaussian, or one for each subject; its average is that of the cohort's mean.
    """
    count, size = means.shape
    precision = np.broadcast_to(np.linalg.inv(prior_covariances), covariances.shape)
    centres = np.broadcast_to(prior_means, means.shape)
    information = times(precision, centres)
    likelihoods = divide_prior(means, covariances, precision, information, HEADROOM * size)
    spread = np.broadcast_to(prior_covariances, covariances.shape).mean(axis=0)
    variance = spread.diagonal()
    # A cohort that lies far from the prior would else be explained by a wide spread within it.
    excess = (np.square((means - centres).mean(axis=0)) - 4 * variance).clip(0)
    expected = Expectations(
        centres.mean(axis=0),
        spread + np.diag(excess),
        WITHIN_SHARE * variance,
        size + 1 + EXCESS_DOF,
        variance,
    )
    regressors = np.zeros((count, 0)) if covariates is None else covariates
    return GaussianSubjects(*likelihoods, regressors), expected


def cluster(
    subjects: GaussianSubjects,
    expected: Expectations,
    clusters: Sequence[int],
    restarts: int,
    seed: int,
) -> tuple[dict[int, Clustering], Assessor]:
    """The best fit for each K, and what gives the verdict on them."""
    logger.info("looking for outliers")
    outliers = outlier_probabilities(subjects, expected)
    members = ~is_outlier(outliers)
    scaled = Standardised.of(subjects[members], expected)
    search, found = scaled.search, {}
    for count in sorted(clusters):
        logger.info("fitting K = %d", count)
        fits = [
            search.restart(count, seed, number) if count > 1 else search.best(1)
            for number in range(1, restarts + 1)
        ]
        best = max(fits, key=lambda fit: (fit.converged, fit.free_energy))
        summary = sorted_summary(scaled, best, subjects, members, seed)
        sizes = np.bincount(summary.assignments[members].argmax(axis=1))
        candidate = Candidate(
            count, best.free_energy + scaled.constant, tuple(sizes.tolist()), best.converged
        )
        found[count] = Clustering(summary, candidate)
    partitions = [
        Partition(one.candidate, one.summary.assignments, one.summary.coefficients[:, 0])
        for one in found.values()
    ]
    return found, Assessor(partitions, "collapsed", subjects, expected, outliers, seed)


def subject_posteriors(
    subjects: GaussianSubjects, summary: Summary, outlying: Mask
) -> tuple[Array, Array]:
    """Each subject's means and SDs (N, P) under the clusters, averaged over its label."""
    regressors = np.hstack([np.ones((len(subjects), 1)), subjects.covariates])
    centres = (regressors @ summary.coefficients).swapaxes(0, 1)
    means, variances = np.empty(centres.shape), np.empty(subjects.slope.shape)
    for chosen, width in (~outlying, 1.0), (outlying, BACKGROUND_WIDTH):
        if chosen.any():
            within = summary.within * width**2
            covariance = Marginal.of(subjects[chosen], within).covariance
            information = subjects.slope[chosen, None] + centres[chosen] @ np.linalg.inv(within)
            means[chosen], variances[chosen] = (
                information @ covariance,
                covariance.diagonal(0, 1, 2),
            )
    mean = np.einsum("nk,nkp->np", summary.assignments, means)
    between = np.einsum("nk,nkp->np", summary.assignments, np.square(means - mean[:, None]))
    return mean, np.sqrt(variances + between)


def falling_size_order(assignments: Array, members: Mask) -> Indices:
    """The clusters by their numbers of `members`; of equal ones, that with the first subject."""
    belongs = np.eye(assignments.shape[1], dtype=bool)[assignments.argmax(axis=1)]
    return np.lexsort((belongs.argmax(axis=0), -belongs[members].sum(axis=0)))


def sorted_summary(
    scaled: Standardised, fit: Population, everyone: GaussianSubjects, members: Mask, seed: int
) -> Summary:
    """What `summarise` gives, with the clusters by falling size."""
    summary = summarise(scaled, fit, everyone, members, seed)
    order = falling_size_order(summary.assignments, members)
    return replace(
        summary,
        assignments=summary.assignments[:, order],
        coefficients=summary.coefficients[order],
        coefficient_sd=summary.coefficient_sd[order],
    )
