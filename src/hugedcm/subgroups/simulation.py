"""Cohorts simulated on the linearised subjects: each keeps its precision, and gets new data."""

import logging
from dataclasses import replace

import numpy as np

from hugedcm.core.arrays import Array, times
from hugedcm.subgroups.model import TRAIT_SD, GaussianSubjects, Marginal
from hugedcm.subgroups.search import StructureSearch
from hugedcm.subgroups.variational import Population
from hugedcm.subgroups.verdict import (
    FEWEST_DRAWS,
    SIGNIFICANCE,
    Candidate,
    Rivals,
    decide,
    subgroup_lead,
)

logger = logging.getLogger(__name__)

FEWEST_MATCHES = 6
FAR_BEYOND = 6.0  # Nats; two or three SDs of those leads.
HOPELESS = 10.0  # Nats. More clusters are not tried where two fall so far short of the lead.
DIFFERENCES = (1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0, 8.0, 12.0)  # In SDs within a group.
TRIES, MOST_MISSES = 10, 2
# Groups closer than this, in SDs of a subject's estimate, make one hump and are not tried.
# Nor are those a little further apart, by an amount that falls with the root of the cohort's size.
LEAST_DISTANCE, SMALL_COHORT = 2.0, 10.0


def observe(
    like: GaussianSubjects, parameters: Array, random: np.random.Generator
) -> GaussianSubjects:
    """The subjects as they would be measured if these were their parameters (N, P)."""
    noise = times(like.root, random.standard_normal(parameters.shape))
    return replace(like, slope=times(like.precision, parameters) + noise)


def draw_parameters(search: StructureSearch, fit: Population, random: np.random.Generator) -> Array:
    """New subjects' parameters (N, P) from a fit with one cluster."""
    design, count = fit.design, len(search.subjects)
    states = random.choice(len(design.log_weights), count, p=np.exp(design.log_weights))
    traits = random.normal(0, TRAIT_SD, (count, fit.structure.gaussian_traits))
    means = np.hstack([design.known[np.arange(count), states], traits]) @ fit.coefficients
    root = np.linalg.cholesky(fit.expected_within(search.prior))
    return means + random.standard_normal(means.shape) @ root.T


def candidate(fit: Population) -> Candidate:
    sizes = tuple(int(size) for size in sorted(fit.sizes, reverse=True) if size)
    return Candidate(fit.structure.clusters, fit.free_energy, sizes)


def rivals_of(search: StructureSearch, most_clusters: int) -> Rivals:
    gain = search.continuum.free_energy - search.one_group.free_energy
    return Rivals(gain, subgroup_lead(map(candidate, search.fits(most_clusters))))


def p_value(
    search: StructureSearch,
    most_clusters: int,
    lead: float,
    draws: int,
    seed: int,
    bound_will_do: bool = False,
) -> float:
    """How often the search finds as large a lead in cohorts that are drawn from the best fit
    without subgroups, be that one group or a continuum.

    If a `bound_will_do`, a lead far beyond those of the first 19 cohorts gets 0.05 at once.
    """
    matches, largest = 0, -np.inf
    for draw in range(1, draws + 1):
        logger.info("simulated cohort %d of at most %d without subgroups", draw, draws)
        random = np.random.default_rng([seed, 0, 0, draw])
        made = observe(search.subjects, draw_parameters(search, search.best(1), random), random)
        again = StructureSearch(made, search.prior)
        first = again.fits(2)
        is_hopeless = first[-1].free_energy - first[0].free_energy < lead - HOPELESS
        found = rivals_of(again, 2 if is_hopeless else most_clusters).lead
        matches += found is not None and found >= lead
        largest = largest if found is None else max(largest, found)
        if bound_will_do and draw == FEWEST_DRAWS and lead > largest + FAR_BEYOND:
            return SIGNIFICANCE
        # Once it cannot be significant, a rough value will do (Besag and Clifford 1991).
        if matches > max(SIGNIFICANCE * (draws + 1), FEWEST_MATCHES - 1):
            return matches / draw
    return (matches + 1) / (draws + 1)


def detectable_difference(search: StructureSearch, seed: int) -> float | None:
    """The least of `DIFFERENCES` at which two equal groups are found in 8 of 10 cohorts, if any.

    The groups lie that many SDs apart on every parameter, each with a random sign.
    """
    fit, subjects = search.best(1), search.subjects
    within = fit.expected_within(search.prior) + fit.trait_covariance
    information = (
        Marginal.of(subjects, within).precision.mean(axis=0).diagonal() @ within.diagonal()
    )
    for number, difference in enumerate(DIFFERENCES):
        if (
            difference**2 * information
            < (LEAST_DISTANCE + SMALL_COHORT / len(subjects) ** 0.5) ** 2
        ):
            continue
        logger.info("cohorts with two groups %g SDs apart", difference)
        misses = 0
        for draw in range(TRIES):
            random = np.random.default_rng([seed, 0, 1 + number, draw])
            gap = difference * np.sqrt(within.diagonal()) * random.choice([-1, 1], len(within))
            shifts = np.outer(random.permutation(len(subjects)) % 2 - 0.5, gap)
            made = observe(subjects, draw_parameters(search, fit, random) + shifts, random)
            again = StructureSearch(made, search.prior)
            found = decide([*map(candidate, again.fits(2))], "collapsed", rivals_of(again, 2))
            misses += found.answer != "subgroups"
            if misses > MOST_MISSES:
                break
        else:
            return difference
    return None
