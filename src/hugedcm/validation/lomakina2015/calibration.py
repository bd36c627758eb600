"""On simulated players: which parameters and variants are recovered, and which subgroups found."""

import logging
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from hugedcm.analysis.subjects import fit_each
from hugedcm.checks.verdicts import Row, fit_study, judged
from hugedcm.core.cohort import Cohort
from hugedcm.core.conventions import INTERVAL
from hugedcm.core.parameters import by_parameter
from hugedcm.group.selection import random_effects_selection
from hugedcm.models.hgf.priors import prior_moments, within_variances
from hugedcm.models.hgf.variants import PAPER_VARIANTS, STANDARD, VARIANTS, Variant
from hugedcm.study.document import Study, parse_study
from hugedcm.validation.lomakina2015.settings import POPULATIONS, HgfValidation, PlayerPopulation

logger = logging.getLogger(__name__)

PEOPLE = 80  # Of a cohort, as in the real one.
CLASSIFIER_DRAWS = 400


def study_of(population: PlayerPopulation, seed: int, people: int = PEOPLE) -> Study:
    variant = Variant.named(population.variant)
    names = variant.parameters
    centre = by_parameter(names, prior_moments(variant, "default")[0], population.means)
    sd = population.spread * np.sqrt(within_variances(variant))
    half = by_parameter(names, 0.0, population.apart) * sd / 2
    means = [centre - half, centre + half] if population.apart else [centre]
    groups = [{"subjects": people // len(means), "parameters": _named(names, m)} for m in means]
    simulation = {"groups": groups, "sd": _named(names, sd), "seed": seed}
    content = {"name": "players", "subject_model": "hgf", "model": {"variant": population.variant}}
    return parse_study(content | {"simulation": simulation})


def seed_of(settings: HgfValidation, purpose: str, number: int = 0) -> int:
    return int(np.random.default_rng([settings.seed, number, *purpose.encode()]).integers(2**32))


def find_subgroups(name: str, settings: HgfValidation) -> Iterator[Row]:
    """The verdict at default settings, on each cohort of one of the `POPULATIONS`."""
    population = POPULATIONS[name]
    for draw in range(min(population.cohorts, settings.most_cohorts or population.cohorts)):
        logger.info("%s, cohort %d", name, draw + 1)
        study = study_of(population, seed := seed_of(settings, name, draw))
        cohort, inversion = study.load(), study.inversion
        if population.fitted_as:
            cohort = Cohort(replace(cohort.model, name=population.fitted_as), cohort.subjects)
        row = judged(cohort, fit_study(cohort, study), inversion.seed, inversion.null_draws)
        if population.apart:
            random = np.random.default_rng([seed, 1])
            yield row | {"classifier_accuracy": classifier_accuracy(study, cohort, random)}
        else:
            yield row | {"balanced_purity": None}


def classifier_accuracy(study: Study, cohort: Cohort[Any], random: np.random.Generator) -> float:
    """Of Bayes' rule on each person's choices, given the true distributions of both groups."""
    groups, names = study.true_groups(), cohort.model.names
    means = np.array([list(one.values()) for one in groups.values()])
    noise = random.standard_normal((CLASSIFIER_DRAWS, len(names)))
    draws = (means[:, None] + noise * by_parameter(names, 0.0, study.simulation.sd)).reshape(
        -1, len(names)
    )
    likelihood, right = cohort.model.likelihood(cohort), 0
    for n, label in enumerate(cohort.labels):
        each = -likelihood.squared_error(np.full(len(draws), n), draws).reshape(len(means), -1) / 2
        # The simulation draws again where a trajectory is invalid.
        evidence = logsumexp(each, axis=1) - np.log(np.isfinite(each).sum(axis=1))
        right += list(groups)[evidence.argmax()] == label
    return right / len(cohort.subjects)


def recover(settings: HgfValidation) -> Iterator[Row]:
    """Rows of two tables: each variant's parameters, and each of the nine against the others."""
    for true in VARIANTS:
        logger.info("recovering variant %s", true)
        study = study_of(
            PlayerPopulation(true, 1), seed_of(settings, true), settings.recovery_people
        )
        cohort, rivals = study.load(), (true,) if true == STANDARD else PAPER_VARIANTS
        models = {name: replace(cohort.model, name=name) for name in rivals}
        levels = {
            name: fit_each(replace(cohort, model=one), study.single_subject)
            for name, one in models.items()
        }
        assert cohort.true_parameters is not None
        columns = cohort.true_parameters.T, levels[true].fits.mean.T, levels[true].sds.T
        for parameter, truth, mean, sd in zip(cohort.model.parameters, *columns, strict=True):
            if parameter.clustered:  # The choices do not depend on the others.
                yield {
                    "table": "parameter_recovery",
                    "variant": true,
                    "parameter": parameter.name,
                    "correlation": np.corrcoef(truth, mean)[0, 1],
                    "rms_error": np.sqrt(np.square(mean - truth).mean()),
                    "true_sd": truth.std(),
                    "coverage": (np.abs(mean - truth) < INTERVAL * sd).mean(),
                }
        if true != STANDARD:
            evidence = np.column_stack([one.fits.free_energy for one in levels.values()])
            found = random_effects_selection(evidence)
            is_best = evidence > evidence.max(axis=1, keepdims=True) - 1e-3  # 6 and 9 tie.
            shares = (is_best / is_best.sum(axis=1, keepdims=True)).mean(axis=0)
            for column, fitted in enumerate(rivals):
                yield {
                    "table": "model_recovery",
                    "true_variant": true,
                    "fitted_variant": fitted,
                    "share_best": shares[column],
                    "expected_frequency": found.expected_probability[column],
                    "protected_exceedance": found.protected_exceedance[column],
                }


def _named(names: tuple[str, ...], values: np.ndarray) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))
