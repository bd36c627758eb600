"""What is reported of a fit, for all subjects and in the parameters' own units."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from hugedcm.core.arrays import Array, Mask
from hugedcm.core.conventions import STRONG_EVIDENCE
from hugedcm.subgroups.model import GaussianSubjects, Structure
from hugedcm.subgroups.outliers import cluster_log_densities
from hugedcm.subgroups.sampler import sample
from hugedcm.subgroups.scaling import Expectations, Standardised
from hugedcm.subgroups.variational import Population, Start

SWEEPS = 400
FEW_SWEEPS = 60  # For one cluster, whose means hardly depend on the draws, and for hopeless splits.


@dataclass(frozen=True)
class Summary:
    """An empty cluster lies at the cohort's mean, as widely as the prior puts a cluster."""

    assignments: Array  # An outlier's are given that it belongs to a cluster: (N, K)
    coefficients: Array  # Each cluster's mean, and the effects of M covariates: (K, 1 + M, P)
    coefficient_sd: Array  # (K, 1 + M, P)
    differences: Array  # That each parameter differs between the clusters: (P,)
    within: Array  # The inverse of the expected precision within a cluster, traits and all: (P, P)


def summarise(
    scaled: Standardised, fit: Population, everyone: GaussianSubjects, members: Mask, seed: int
) -> Summary:
    """`scaled` holds the `members` of `everyone`, who are those that are no outliers."""
    prior, clusters, occupied = scaled.prior, fit.structure.clusters, np.flatnonzero(fit.sizes)
    is_contender = fit.free_energy > scaled.search.best(1).free_energy - STRONG_EVIDENCE
    shares = fit.assignments[:, occupied]
    structure = replace(fit.structure, clusters=len(occupied))
    start = Start(structure, shares / shares.sum(axis=1, keepdims=True), fit.traits, fit.within)
    sweeps = SWEEPS if len(occupied) > 1 and is_contender else FEW_SWEEPS
    random = np.random.default_rng([seed, 0, clusters])
    found = sample(scaled.subjects, prior, start, sweeps, random)

    assignments = np.zeros((len(everyone), clusters))
    assignments[np.ix_(members, occupied)] = found.assignments
    if not members.all():
        logs = cluster_log_densities(scaled.convert(everyone[~members]), prior, fit)
        assignments[np.ix_(~members, occupied)] = softmax(logs[:, occupied], axis=1)

    coefficients, sd = np.zeros((2, clusters, *found.coefficients.shape[1:]))
    sd[:, 0] = np.sqrt(np.linalg.inv(prior.mean_precision).diagonal())
    sd[:, 1:] = (
        found.coefficient_sd[0, 1:] if prior.shared_effects else np.sqrt(prior.effect_variance)
    )
    coefficients[:, 1:] = found.coefficients[0, 1:] * prior.shared_effects
    coefficients[occupied], sd[occupied] = found.coefficients, found.coefficient_sd
    coefficients *= scaled.sd
    coefficients[:, 0] += scaled.centre
    within = (fit.within + fit.trait_covariance) * np.outer(scaled.sd, scaled.sd)
    return Summary(assignments, coefficients, sd * scaled.sd, found.differences, within)


def difference_probabilities(
    subjects: GaussianSubjects, expected: Expectations, assignments: Array
) -> Array:
    """That each parameter differs between clusters that were found by other means, (P,)."""
    shares = assignments[:, np.unique(assignments.argmax(axis=1))]
    if shares.shape[1] == 1:
        return np.zeros(len(expected.mean))
    scaled = Standardised.of(subjects, expected)
    single = scaled.search.one_group
    shares = shares / shares.sum(axis=1, keepdims=True)
    start = Start(Structure(shares.shape[1]), shares, single.traits, single.within)
    random = np.random.default_rng(0)
    return sample(
        scaled.subjects, scaled.prior, start, SWEEPS, random, hold_labels=True
    ).differences
