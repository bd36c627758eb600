"""The named models, compared in each subject, across subjects and at the second level."""

import numpy as np
from scipy.special import softmax

from hugedcm.analysis.known_groups.effects import report_effects
from hugedcm.analysis.known_groups.refitting import load_refits
from hugedcm.analysis.known_groups.setting import GroupAnalysis, warn_unless
from hugedcm.group.selection import random_effects_selection
from hugedcm.io.results import crossed, subject_table
from hugedcm.plots.models import plot_fixed_effects, plot_individuals, plot_model_bars
from hugedcm.plots.spaces import plot_second_level


def run(analysis: GroupAnalysis) -> None:
    compare_first_level(analysis)
    compare_second_level(analysis)


def compare_first_level(analysis: GroupAnalysis) -> None:
    ids, models, labels = analysis.cohort.ids, analysis.models, analysis.model_labels
    evidence, shrunk = analysis.reduced.log_evidence, analysis.shrunk
    random = random_effects_selection(evidence)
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
    evidence, probability = (
        one.reshape(count, -1) for one in (comparison.log_evidence, comparison.probability)
    )
    table = crossed(
        {"mean_model": numbers},
        {"covariate_model": numbers if analysis.tested else [None]},
        log_evidence=evidence,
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
