"""Assigning new subjects under a fit, which stays as it is.

Each subject is inverted once under each cluster's predictive prior, and once under a broad
background. The free energies, with the clusters' weights, give the probabilities.
"""

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import expit, softmax

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.cohort import Cohort
from hugedcm.core.covariates import design
from hugedcm.core.errors import InputError
from hugedcm.core.likelihood import Likelihood
from hugedcm.core.model import WITHIN_SHARE
from hugedcm.huge.ascent import climb_alone
from hugedcm.huge.blocks import BlockFit, BlockModel
from hugedcm.huge.fit import Fit, JointFit
from hugedcm.huge.posterior import Clusters, Effects, Mixture, Prior
from hugedcm.huge.priors import in_prior_order, make_prior
from hugedcm.huge.state import SubjectOptimiser, initial_state
from hugedcm.huge.two_stage import FirstStage
from hugedcm.huge.updates import effect_scatter
from hugedcm.subgroups.block_finding import place_subjects
from hugedcm.subgroups.model import GaussianSubjects, Marginal
from hugedcm.subgroups.outliers import BACKGROUND_WIDTH

logger = logging.getLogger(__name__)

TOLERANCE = 1e-3


@dataclass(frozen=True)
class ClusterPrediction:
    participant_ids: tuple[str, ...]
    probabilities: Array  # (N, K): of each cluster, given that the subject belongs to one
    no_cluster: Array  # (N,): the probability that it belongs to none that has members


@dataclass(frozen=True)
class _Hypothesis:
    """That a subject's clustered parameters are Gaussian about a regression on its covariates."""

    coefficients: Array  # (1 + M, C)
    covariance: Array  # (C, C)


def predict(
    fit: Fit, cohort: Cohort, first_stage: Callable[[Indices, Array], FirstStage] | None = None
) -> ClusterPrediction:
    """Each new subject's probability of each cluster, whoever else is in the cohort.

    A fit in two stages needs the `first_stage` of the new subjects, as `TwoStageInverter` does.
    """
    is_alike = fit.model.kind == cohort.model.kind
    found = fit.model.differences(cohort.model) if is_alike else [f"it is '{cohort.model.kind}'"]
    if problems := [f"the model differs from the fit's: {one}" for one in found]:
        raise InputError(*problems)
    for doubt in fit.model.doubts(cohort.model):
        logger.warning("%s", doubt)
    try:
        covariates = design(cohort.traits, fit.regressors)  # They keep the fit's coding.
    except ValueError as cause:
        raise InputError(f"the fit needs its covariates, but {cause}") from None

    if isinstance(fit, BlockFit):
        return _place(fit, cohort, covariates)
    if isinstance(fit, JointFit):
        prior = _prior_for(fit.prior, cohort, covariates)
        likelihood = in_prior_order(cohort.model.likelihood(cohort), cohort.model, prior)
        log_evidence = partial(_invert_under, likelihood, prior)
    else:
        assert first_stage is not None
        gaussians = first_stage(fit.clustered_positions, covariates).gaussians
        log_evidence = partial(_integrate_under, gaussians)
    return _weighed(fit, cohort, np.column_stack([*map(log_evidence, _hypotheses(fit))]))


def _weighed(fit: Fit, cohort: Cohort, log_densities: Array) -> ClusterPrediction:
    """From those (N, K + 1) under each cluster, and then under the background."""
    # The background weighs as much as a cluster without members.
    weights = np.append(fit.weights, fit.expected.concentration)
    evidence = log_densities + np.log(weights)
    memberless = np.bincount(fit.labels, minlength=len(weights)) == 0
    no_cluster = softmax(evidence, axis=1)[:, memberless].sum(axis=1)
    return ClusterPrediction(cohort.ids, softmax(evidence[:, :-1], axis=1), no_cluster)


def _place(fit: BlockFit, cohort: Cohort, covariates: Array) -> ClusterPrediction:
    """The fit's own model makes the likelihoods, as the new cohort's may have other constants."""
    model = fit.model
    assert isinstance(model, BlockModel)
    adjusted = model.adjusted_for(cohort, fit.adjusting)
    matrix = np.column_stack([np.ones(len(covariates)), covariates, adjusted])
    priors = model.priors(cohort, "default")
    subjects = model.searched(cohort, priors) or model.subjects(cohort, priors)
    log_densities, far_out = place_subjects(subjects, matrix, fit.factors, fit.assignments)
    found = _weighed(fit, cohort, log_densities)
    return replace(found, no_cluster=1 - (1 - found.no_cluster) * expit(-far_out))


def _prior_for(prior: Prior, cohort: Cohort, covariates: Array) -> Prior:
    """The fit's prior with the rows of the new subjects."""
    rate = make_prior(cohort, "default").noise_rate
    if np.ptp(prior.noise_rate) == 0:  # A given number, and not a share of each series' variance.
        rate = np.full_like(rate, prior.noise_rate.flat[0])
    return replace(prior, noise_rate=rate, covariates=covariates if prior.regressors else None)


def _hypotheses(fit: Fit) -> Iterator[_Hypothesis]:
    """Each cluster, with the moments that a new member has, and then the background."""
    mixture = fit.posterior.mixture if isinstance(fit, JointFit) else None
    strength = mixture.clusters.strength if mixture else fit.sizes + WITHIN_SHARE
    covariances = fit.within * (1 + 1 / strength)[:, None, None]
    if mixture and mixture.effects:
        evenly = np.full_like(fit.assignments, 1 / len(fit.assignments))
        covariances = covariances + effect_scatter(mixture.effects, evenly)
    for cluster, pair in enumerate(zip(fit.coefficients, covariances, strict=True), start=1):
        logger.info("trying cluster %d of %d", cluster, len(covariances))
        yield _Hypothesis(*pair)
    shares = fit.weights / fit.weights.sum()
    average = np.tensordot(shares, fit.coefficients, axes=1)
    apart = fit.coefficients[:, 0] - average[0]
    within = np.tensordot(shares, covariances, axes=1)
    yield _Hypothesis(average, BACKGROUND_WIDTH**2 * within + apart.T * shares @ apart)


def _integrate_under(subjects: GaussianSubjects, hypothesis: _Hypothesis) -> Array:
    """The subjects' log evidences (N,), up to what all hypotheses share."""
    centres = hypothesis.coefficients[0] + subjects.covariates @ hypothesis.coefficients[1:]
    return Marginal.of(subjects, hypothesis.covariance).log_likelihood(centres[:, None])[:, 0]


def _invert_under(likelihood: Likelihood, prior: Prior, hypothesis: _Hypothesis) -> Array:
    """The subjects' F (N,), up to what all hypotheses share."""
    count, dof, effects = prior.subjects, np.array([prior.clustered + 2.0]), None
    mean, slopes = hypothesis.coefficients[:1], hypothesis.coefficients[1:]
    if prior.covariates is not None:
        effects = Effects(prior.covariates, slopes[None], np.zeros((1, *slopes.shape * 2)))
    cluster = Clusters(mean, np.ones(1), dof, dof * hypothesis.covariance[None])
    fixed = Mixture(np.ones((count, 1)), np.ones(1), cluster, effects)
    centres = np.broadcast_to(fixed.centres[0], (count, prior.clustered))
    means = np.hstack([centres, np.tile(prior.fixed_mean, (count, 1))])
    start = initial_state(likelihood, prior, means, fixed)
    optimiser = SubjectOptimiser(likelihood, prior, fixed, start.subjects, start.statistics)
    climb_alone(likelihood, optimiser, np.arange(count), TOLERANCE)
    precision = cluster.precision[0]
    distances = (centres @ precision * centres).sum(axis=1)
    return optimiser.score + (np.linalg.slogdet(precision).logabsdet - distances) / 2
