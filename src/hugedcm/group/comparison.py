"""Comparison of given models, each a pattern of parameters that are on or off."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from hugedcm.core.arrays import Array, Mask
from hugedcm.group import checks
from hugedcm.group.averaging import average_switched
from hugedcm.group.gaussian import Gaussian
from hugedcm.group.peb import Peb
from hugedcm.group.reduction import switch_evidence

# An effect, or a covariate, counts as present above this probability.
CREDIBLE = 0.95


@dataclass(frozen=True)
class Comparison:
    """Equally likely models of P parameters. In a joint space, `models` stands for two axes."""

    on: Mask  # (models, P)
    log_evidence: Array  # (models,), against the full model
    probability: Array  # (models,)
    average: Gaussian  # (P,)
    presence: Array  # (P,), the probability of being on, if on and off are equally likely a priori


@dataclass(frozen=True)
class SubjectComparison:
    """First-level models in every subject."""

    log_evidence: Array  # (subjects, models), against each subject's full model
    probability: Array  # (models,), with the evidence pooled over subjects
    averages: Gaussian  # (subjects, P), weighted by that pooled probability


def compare_models(prior: Gaussian, posterior: Gaussian, on: Mask) -> Comparison:
    """Score and average switches (..., P), of one subject or of a PEB's flat effects."""
    rows = on.reshape(-1, on.shape[-1])
    evidence = switch_evidence(prior, posterior, rows)
    probability = softmax(evidence)
    return Comparison(
        on,
        evidence.reshape(on.shape[:-1]),
        probability.reshape(on.shape[:-1]),
        average_switched(prior, posterior, rows, probability),
        presence(rows & (prior.variance > 0), probability),
    )


def compare_joint(peb: Peb, models: Mask, columns: Sequence[int] = (1,)) -> Comparison:
    """Entry [i, j] has model i on the group mean and model j on a covariate; the rest stay on.

    `models` is (models, parameters of the PEB). The result's parameters are the flat effects.
    `columns` are the covariate's in the design, of which a category may have several.
    """
    (size, covariates), count = peb.effects.shape, len(models)
    on = np.ones((count, count, covariates, size), dtype=bool)
    on[:, :, 0], on[:, :, list(columns)] = models[:, None], models[:, None]
    return compare_models(peb.prior, peb.posterior, on.reshape(count, count, -1))


def compare_subjects(
    means: ArrayLike,
    covariances: ArrayLike,
    prior_mean: ArrayLike,
    prior_covariance: ArrayLike,
    models: ArrayLike,
) -> SubjectComparison:
    """Reduce every subject's full model, given as for `fit_peb`, to switches (models, P)."""
    prior = checks.checked_prior(prior_mean, prior_covariance)
    subjects = checks.checked_subjects(means, covariances, prior)
    on = checks.checked_switches("models", models, "models", len(prior.mean))
    evidence = np.array(
        [switch_evidence(prior, subjects.member(index), on) for index in range(len(subjects.mean))]
    )
    pooled = softmax(evidence.sum(axis=0))
    return SubjectComparison(evidence, pooled, average_switched(prior, subjects, on, pooled))


def presence(on: Mask, probability: Array) -> Array:
    """For each parameter, the family of models that have it against the family that lack it."""
    having = probability @ on / on.sum(axis=0).clip(min=1)
    lacking = probability @ ~on / (~on).sum(axis=0).clip(min=1)
    return having / (having + lacking)
