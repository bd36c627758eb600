"""Assigning new subjects under a fit, which stays as it is.

Each subject is inverted once under each cluster's predictive prior, and once under a broad
background. The free energies, with the clusters' weights, give the probabilities.
"""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from hugedcm.core.arrays import Array
from hugedcm.core.covariates import design
from hugedcm.core.errors import InputError
from hugedcm.core.likelihood import Likelihood
from hugedcm.huge.ascent import climb_alone
from hugedcm.huge.fit import Fit
from hugedcm.huge.posterior import Clusters, Effects, Mixture, Prior, Subjects
from hugedcm.huge.priors import make_prior
from hugedcm.huge.state import SubjectOptimiser, initial_state
from hugedcm.huge.updates import effect_scatter
from hugedcm.models.fmri.compatibility import differences, doubts
from hugedcm.models.fmri.likelihood import FmriLikelihood
from hugedcm.models.fmri.model import Cohort
from hugedcm.subgroups.outliers import BACKGROUND_WIDTH

logger = logging.getLogger(__name__)

TOLERANCE = 1e-3


@dataclass(frozen=True)
class ClusterPrediction:
    participant_ids: tuple[str, ...]
    probabilities: Array  # (N, K): of each cluster, given that the subject belongs to one
    no_cluster: Array  # (N,): the probability that it belongs to none that has members
    means: Array  # (N, P), in the order of the network's names
    sds: Array  # (N, P)


def predict(fit: Fit, cohort: Cohort, threads: int = 1) -> ClusterPrediction:
    """A subject's result does not depend on who else is in the cohort."""
    if found := list(differences(fit.model, cohort.model)):
        raise InputError(*(f"the model differs from the fit's: {one}" for one in found))
    for doubt in doubts(fit.model, cohort.model):
        logger.warning("%s", doubt)
    prior = _prior_for(fit.prior, cohort)
    likelihood = FmriLikelihood(cohort, prior.parameters, threads)
    fitted = []
    for number, hypothesis in enumerate(_hypotheses(fit, prior), start=1):
        logger.info("inversion %d of %d", number, fit.restart.clusters + 1)
        fitted.append(_invert_under(likelihood, prior, hypothesis))

    # The background weighs as much as a cluster without members.
    weights = np.append(fit.posterior.mixture.weights, prior.concentration)
    evidence = np.array([free_energy for _, free_energy in fitted]).T + np.log(weights)
    shares = softmax(evidence, axis=1)
    memberless = np.bincount(fit.labels, minlength=len(weights)) == 0
    means = np.array([one.mean for one, _ in fitted])
    variances = np.array([np.diagonal(one.covariance, axis1=1, axis2=2) for one, _ in fitted])
    mean = np.einsum("nk,knp->np", shares, means)
    variance = np.einsum("nk,knp->np", shares, variances + np.square(means - mean))
    return ClusterPrediction(
        cohort.ids,
        softmax(evidence[:, :-1], axis=1),
        shares[:, memberless].sum(axis=1),
        mean[:, fit.network_order],
        np.sqrt(variance[:, fit.network_order]),
    )


def _prior_for(prior: Prior, cohort: Cohort) -> Prior:
    """The fit's prior with the rows of the new subjects, whose covariates keep the fit's coding."""
    rate = make_prior(cohort, "default").noise_rate
    if np.ptp(prior.noise_rate) == 0:  # A given number, and not a share of each series' variance.
        rate = np.full_like(rate, prior.noise_rate.flat[0])
    try:
        covariates = design(cohort.traits, prior.regressors) if prior.regressors else None
    except ValueError as cause:
        raise InputError(f"the fit needs its covariates, but {cause}") from None
    return replace(prior, noise_rate=rate, covariates=covariates)


def _hypotheses(fit: Fit, prior: Prior) -> Iterator[Mixture]:
    """Each cluster and then the background, as a mixture of one Gaussian."""
    mixture, size, count = fit.posterior.mixture, prior.clustered, fit.restart.clusters
    clusters, shares = mixture.clusters, mixture.weights / mixture.weights.sum()
    # The moments of the Student distribution that a new member has.
    widening = (1 + 1 / clusters.strength) / (clusters.dof - size - 1)
    covariances = clusters.scale * widening[:, None, None]
    slopes = np.zeros((count, 0, size))
    if mixture.effects is not None:
        evenly = np.full_like(mixture.assignments, 1 / len(mixture.assignments))
        covariances = covariances + effect_scatter(mixture.effects, evenly)
        slopes = np.broadcast_to(mixture.effects.mean, (count, *mixture.effects.mean.shape[1:]))

    def gaussian(mean: Array, covariance: Array, slope: Array) -> Mixture:
        dof, effects = np.array([size + 2.0]), None
        if prior.covariates is not None:
            effects = Effects(prior.covariates, slope[None], np.zeros((1, *slope.shape * 2)))
        cluster = Clusters(mean[None], np.ones(1), dof, dof * covariance[None])
        return Mixture(np.ones((len(prior.noise_rate), 1)), np.ones(1), cluster, effects)

    yield from map(gaussian, clusters.mean, covariances, slopes)
    centre = shares @ clusters.mean
    between = (clusters.mean - centre).T * shares @ (clusters.mean - centre)
    broad = BACKGROUND_WIDTH**2 * np.tensordot(shares, covariances, axes=1) + between
    yield gaussian(centre, broad, np.tensordot(shares, slopes, axes=1))


def _invert_under(likelihood: Likelihood, prior: Prior, fixed: Mixture) -> tuple[Subjects, Array]:
    """The subjects' posteriors, and their F up to what all hypotheses share."""
    count = len(prior.noise_rate)
    centres = np.broadcast_to(fixed.centres[0], (count, prior.clustered))
    means = np.hstack([centres, np.tile(prior.fixed_mean, (count, 1))])
    start = initial_state(likelihood, prior, means, fixed)
    optimiser = SubjectOptimiser(likelihood, prior, fixed, start.subjects, start.statistics)
    climb_alone(likelihood, optimiser, np.arange(count), TOLERANCE)
    precision = fixed.clusters.precision[0]
    normaliser = np.linalg.slogdet(precision).logabsdet - (centres @ precision * centres).sum(
        axis=1
    )
    return optimiser.subjects, optimiser.score + normaliser / 2
