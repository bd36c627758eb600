"""The PEB of the full model, its greedy search, and what it makes of each subject."""

from collections.abc import Mapping, Sequence

import numpy as np

from hugedcm.analysis.known_groups.setting import GroupAnalysis
from hugedcm.core.arrays import Array
from hugedcm.core.conventions import INTERVAL
from hugedcm.core.model import Columns
from hugedcm.group.averaging import average_parameters
from hugedcm.group.gaussian import Gaussian
from hugedcm.group.peb import Peb
from hugedcm.group.search import search_models
from hugedcm.io.results import crossed, subject_table
from hugedcm.plots.effects import plot_effects, plot_shrinkage

# Flat effects, and the probability that each is present if models with and without it were tried.
Estimate = tuple[Gaussian, Array | None]


def run(analysis: GroupAnalysis) -> None:
    peb, ids, names = analysis.peb, analysis.cohort.ids, analysis.names
    design = dict(zip(analysis.columns, analysis.design.T, strict=True))
    analysis.write("design", {"participant_id": ids} | design)
    report_effects(analysis, "effects", before_and_after_search(peb), range(len(design)))
    between = np.sqrt(peb.between_covariance.diagonal())
    converged = [peb.converged] * len(names)
    variability: Columns = {"parameter": names, "sd": between, "converged": converged}
    if peb.person_covariance is not None:
        variability["sd_between_people"] = np.sqrt(peb.person_covariance.diagonal())
        variability["sd_within_people"] = np.sqrt(between**2 - peb.person_covariance.diagonal())
    analysis.write("variability", variability)
    every = analysis.first_level.names
    analysis.write(
        "subjects", subject_table(ids, every, peb.subjects.mean + analysis.off, peb.subjects.sd)
    )

    # With strongly correlated posteriors, their product can lie outside every subject's estimate.
    level = analysis.first_level
    each = level.subjects.mean, level.subjects.covariance, level.prior
    averages = {
        "kept": average_parameters(*each),
        "ignored": average_parameters(*each, diagonal=True),
    }
    table = crossed(
        {"correlations": list(averages)},
        {"parameter": every},
        **summary(analysis.off, *averages.values()),
    )
    analysis.write("parameter_average", table)
    off = analysis.off[analysis.chosen]
    pooled = {key: one.mean[analysis.chosen] + off for key, one in averages.items()}
    shrunk = peb.subjects.mean[:, analysis.chosen] + off
    analysis.draw("subjects", plot_shrinkage(names, analysis.subjects.mean + off, shrunk, pooled))


def summary(shift: Array, *densities: Gaussian) -> dict[str, Array]:
    mean = np.array([one.mean + shift for one in densities])
    sd = np.array([one.sd for one in densities])
    return {"mean": mean, "sd": sd, "lower": mean - INTERVAL * sd, "upper": mean + INTERVAL * sd}


def before_and_after_search(peb: Peb) -> dict[str, Estimate]:
    pruned = search_models(peb.prior, peb.posterior)
    return {"full": (peb.posterior, None), "search": (pruned.average, pruned.presence)}


def report_effects(
    analysis: GroupAnalysis,
    stem: str,
    estimates: Mapping[str, Estimate],
    columns: Sequence[int],
    title: str = "",
) -> None:
    """The table and figure of estimates over these columns of the design."""
    covariates = [analysis.columns[index] for index in columns]
    shape = len(estimates), len(covariates), len(analysis.names)
    shift = np.outer(np.equal(columns, 0), analysis.off[analysis.chosen])  # Of the group's mean.
    values = summary(shift.ravel(), *(density for density, _ in estimates.values()))
    unknown = np.full(shape[1] * shape[2], np.nan)
    values["probability"] = np.array([unknown if p is None else p for _, p in estimates.values()])
    truth = None if analysis.true_effects is None else analysis.true_effects[list(columns)] + shift
    if truth is not None:
        values["true"] = truth.ravel()
    effects = crossed({"covariate": covariates}, {"parameter": analysis.names})
    analysis.write(stem, crossed({"estimate": list(estimates)}, effects, **values))

    mean, sd, presence = (values[key].reshape(shape) for key in ("mean", "sd", "probability"))
    labels = [analysis.units[index] for index in columns]
    figure = plot_effects(list(estimates), labels, analysis.names, mean, sd, presence, truth, title)
    analysis.draw(stem, figure)
