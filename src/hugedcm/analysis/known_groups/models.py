"""The named models, compared in each subject, across subjects and at the second level."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.special import softmax

from hugedcm.analysis.known_groups.effects import report_effects
from hugedcm.analysis.known_groups.setting import GroupAnalysis, warn_unless
from hugedcm.core.arrays import Array
from hugedcm.group.selection import random_effects_selection
from hugedcm.io.results import crossed, subject_table
from hugedcm.io.stored.archive import load_archive, save_archive
from hugedcm.io.stored.subjects import load_first_level
from hugedcm.plots.models import (
    plot_fixed_effects,
    plot_individuals,
    plot_model_bars,
    plot_second_level,
)
from hugedcm.study.subjects import SingleSubject

logger = logging.getLogger(__name__)

_KIND = "set of refitted models"


@dataclass(frozen=True)
class Refits:
    means: Array  # (models, subjects, chosen parameters)
    log_evidence: Array  # (subjects, models), against each subject's full model


def refit_models(analysis: GroupAnalysis, posterior_file: Path, param: str, threads: int) -> None:
    """Fit every model to every subject: the long way that model reduction is meant to spare."""
    from hugedcm.analysis.subjects import fit_under, subject_prior

    settings, cohort = SingleSubject.model_validate_json(param), analysis.cohort
    parameters, full = cohort.model.parameters, load_first_level(posterior_file).fits
    prior, likelihood = subject_prior(cohort, settings), cohort.model.likelihood(cohort, threads)
    means, evidence = [], []
    for name, switches in zip(analysis.models.names, analysis.models.on, strict=True):
        logger.info("fitting model '%s'", name)
        off = set(np.array(analysis.names)[~switches])
        on = np.array([(one.tie or one.name) not in off for one in parameters])
        mean = np.where(on, prior.mean, [one.off for one in parameters])
        own = replace(prior, mean=mean, covariance=prior.covariance * np.outer(on, on))
        fits = fit_under(likelihood, own, settings) if off else full
        stalled = ", ".join(np.array(cohort.ids)[~fits.converged])
        warn_unless(not stalled, f"the fit of model '{name}' to {stalled}")
        means.append(fits.mean[:, analysis.in_model] - analysis.off[analysis.chosen])
        evidence.append(fits.free_energy - full.free_energy)
    refits = Refits(np.array(means), np.array(evidence).T)
    header = {"models": analysis.models.names, "parameters": analysis.names}
    save_archive(analysis.folder / "refits.npz", _KIND, header, vars(refits))


def load_refits(analysis: GroupAnalysis) -> Refits:
    return Refits(**load_archive(analysis.folder / "refits.npz", _KIND)[1])


def run(analysis: GroupAnalysis) -> None:
    compare_first_level(analysis)
    compare_second_level(analysis)


def compare_first_level(analysis: GroupAnalysis) -> None:
    ids, models, labels = analysis.cohort.ids, analysis.models, analysis.model_labels
    evidence, shrunk = analysis.reduced.log_evidence, analysis.shrunk
    random = random_effects_selection(analysis.persons.sums(evidence))  # A person has one model.
    warn_unless(random.converged, "random-effects selection")
    table = {
        "model": range(1, len(labels) + 1),
        "name": models.names,
        "parameters": models.on.sum(axis=1),
        "log_evidence": evidence.sum(axis=0),
        "fixed_probability": analysis.reduced.probability,
        "peb_log_evidence": shrunk.log_evidence[:, 0],
        "peb_probability": shrunk.probability[:, 0],
        "alpha": random.alpha,
        "expected_frequency": random.expected_probability,
        "exceedance": random.exceedance,
        "protected_exceedance": random.protected_exceedance,
        "omnibus_risk": [random.omnibus_risk] * len(labels),
    }
    probability = softmax(evidence, axis=1)
    each = {"log_evidence": evidence, "probability": probability}
    schemes = {"Reduced from the full model": evidence}
    if analysis.settings.refit:
        refitted = load_refits(analysis).log_evidence
        schemes = {"Each model fitted": refitted} | schemes
        each["refit_log_evidence"] = refitted
        table["refit_log_evidence"] = refitted.sum(axis=0)
        table["refit_probability"] = softmax(refitted.sum(axis=0))
    analysis.write("models", table)
    numbers = {"model": range(1, len(labels) + 1)}
    analysis.write("subject_evidence", crossed({"participant_id": ids}, numbers, **each))
    averages = shrunk.averages
    off = analysis.off[analysis.chosen]
    analysis.write(
        "model_averages", subject_table(ids, analysis.names, averages.mean + off, averages.sd)
    )

    pooled = {name: (one, softmax(one.sum(axis=0))) for name, one in schemes.items()}
    analysis.draw("fixed_effects", plot_fixed_effects(labels, pooled))
    bars = {
        "Random parameters (PEB):\nprobability": shrunk.probability[:, 0],
        "Random models:\nexpected frequency": random.expected_probability,
        "Random models:\nprotected exceedance": random.protected_exceedance,
    }
    analysis.draw("random_effects", plot_model_bars(labels, bars))

    varied = np.flatnonzero(~models.on.all(axis=0))
    largest, *_, smallest = np.argsort(-models.on.sum(axis=1), kind="stable")
    support = evidence[:, largest] - evidence[:, smallest]
    extremes = {
        f"{ids[n]}: {word} evidence for model {largest + 1} over {smallest + 1}": (
            analysis.subjects.mean[n, varied] + off[varied],
            analysis.subjects.sd[n, varied],
        )
        for word, n in (("most", support.argmax()), ("least", support.argmin()))
    }
    names = [analysis.names[index] for index in varied]
    analysis.draw("individuals", plot_individuals(labels, probability, names, extremes))


def compare_second_level(analysis: GroupAnalysis) -> None:
    comparison, count = analysis.second_level, len(analysis.models.names)
    numbers = range(1, count + 1)
    probability = comparison.probability.reshape(count, -1)
    table = crossed(
        {"mean_model": numbers},
        {"covariate_model": numbers if analysis.tested else [None]},
        log_evidence=comparison.log_evidence.reshape(count, -1),
        probability=probability,
    )
    analysis.write("second_level", table)
    covariate = next(iter(analysis.settings.covariates), None)
    labels = [f"{n}. {name}" for n, name in zip(numbers, analysis.models.names, strict=True)]
    analysis.draw("second_level", plot_second_level(labels, probability, covariate))

    # No model switches off the other effects, so nothing was learnt about their presence.
    tried = ~comparison.on.reshape(-1, len(comparison.presence)).all(axis=0)
    estimate = comparison.average, np.where(tried, comparison.presence, np.nan)
    report_effects(analysis, "averaged_effects", {"models": estimate}, range(len(analysis.columns)))
