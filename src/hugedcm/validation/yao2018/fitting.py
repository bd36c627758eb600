"""The paper's fits beyond a study's own: by `ascent`, on further draws, and of empirical Bayes."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hugedcm.analysis.cohorts import study_from
from hugedcm.analysis.inversion import fit_all, inverter_for
from hugedcm.analysis.subjects import fit_each, subject_prior
from hugedcm.checks.verdicts import judged
from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort
from hugedcm.core.conventions import INTERVAL
from hugedcm.group.purity import balanced_purity
from hugedcm.huge.priors import PriorChanges, make_prior
from hugedcm.huge.restarts import run_each_k
from hugedcm.io.results import crossed, from_rows, write_result
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.fit import save_batch
from hugedcm.io.text.tables import read_table
from hugedcm.models.fmri.model import FmriModel
from hugedcm.study.document import Study
from hugedcm.study.subjects import SingleSubject


def fit_ascent(cohort_file: Path, settings: str, folder: Path) -> None:
    cohort, given = load_stored_cohort(cohort_file), json.loads(settings)
    inverter = inverter_for(cohort, given["recipe"])
    for count, batch in run_each_k(cohort, inverter, given["clusters"], given["restarts"]).items():
        save_batch(folder / f"K{count}.npz", *batch)


def rmse(estimates: Array, truth: Array) -> float:
    return float(np.sqrt(np.mean(np.square(estimates - truth))))


def coverage(means: Array, sds: Array, truth: Array) -> float:
    """The share of true values inside their 95% intervals."""
    return float(np.mean(np.abs(means - truth) <= INTERVAL * sds))


def redrawn(study: Study, draw: int) -> Study:
    """Draw 1 is the study's own cohort, and each further one takes the next seed."""
    assert study.simulation is not None
    simulation = study.simulation.model_copy(update={"seed": study.simulation.seed + draw - 1})
    return study.model_copy(update={"simulation": simulation})


def replicate(study_part: str, schemes: str, draw: int, output: Path) -> None:
    """A row for each scheme and K. RMSE and coverage are of the subjects' connectivity."""
    study = redrawn(study_from(study_part), draw)
    cohort = study.load()
    assert cohort.true_parameters is not None
    size, labels = len(cohort.model.network.couplings), cohort.labels
    truth, rows = cohort.true_parameters[:, :size], []
    for scheme, settings in json.loads(schemes).items():
        fits = fit_all(cohort, **settings)
        verdict = judged(cohort, fits, study.inversion.seed, study.inversion.null_draws)
        rows += [
            {
                "cohort": study.name,
                "true_K": len(set(labels)),
                "draw": draw,
                "scheme": scheme,
                "K": count,
                "free_energy": round(fit.free_energy, 3),
                "chosen": count == verdict["K"],
                "answer": verdict["answer"],
                "subgroups": verdict["subgroups"],
                "occupied_clusters": len(set(fit.labels)),
                "balanced_purity": round(balanced_purity(fit.labels, labels, count) or 0.0, 4),
                "rmse": round(rmse(fit.means[:, :size], truth), 4),
                "coverage": round(coverage(fit.means[:, :size], fit.sds[:, :size], truth), 4),
                "iterations": fit.restart.iterations,
                "converged": fit.restart.converged,
            }
            for count, fit in fits.items()
        ]
    write_result(output, from_rows(rows), study.remark)


@dataclass(frozen=True)
class Shrinkage:
    """The paper's Figure 5: true and estimated connectivity, each (subjects, parameters)."""

    truth: Array
    alone: Array
    matched: Array  # Empirical Bayes, under a prior whose marginal is that of the fits alone.
    unmatched: Array  # Empirical Bayes, under the priors of the cluster analyses.
    iterations: int  # Of the matched fit.


def first_group(cohort: Cohort[FmriModel]) -> Cohort[FmriModel]:
    assert cohort.true_parameters is not None
    members = [n for n, one in enumerate(cohort.subjects) if one.label == cohort.subjects[0].label]
    subjects = tuple(cohort.subjects[n] for n in members)
    return replace(cohort, subjects=subjects, true_parameters=cohort.true_parameters[members])


def matched_priors(
    cohort: Cohort[FmriModel], recipe: dict[str, Any], alone: SingleSubject
) -> dict[str, Any]:
    """Priors under which a subject's parameters have the single-subject means and variances.

    A member's marginal variance is 1 + 1 / tau_0 times the variance within its cluster.
    """
    network, single = cohort.model.network, subject_prior(cohort, alone)
    prior = make_prior(cohort, recipe["preset"], PriorChanges(**recipe["priors"]))
    mean = dict(zip(network.names, single.mean.tolist(), strict=True))
    variance = dict(zip(network.names, single.covariance.diagonal().tolist(), strict=True))
    couplings, rest = network.coupling_names, network.names[len(network.couplings) :]
    widening = 1 + 1 / prior.cluster_strength
    return recipe["priors"] | {
        "cluster_mean": {name: mean[name] for name in couplings},
        "cluster_variance": {name: variance[name] / widening for name in couplings},
        "fixed_variance": {name: variance[name] for name in rest},
    }


def fit_shrinkage(cohort_file: Path, settings: str, output: Path, note: str | None) -> None:
    cohort, given = first_group(load_stored_cohort(cohort_file)), json.loads(settings)
    assert cohort.true_parameters is not None
    recipe, alone = given["recipe"], SingleSubject.model_validate(given["alone"])
    matched, unmatched = (
        fit_all(cohort, one, clusters=[1], restarts=1)[1]
        for one in (recipe | {"priors": matched_priors(cohort, recipe, alone)}, recipe)
    )
    names = cohort.model.network.coupling_names
    estimates = {
        "truth": cohort.true_parameters,
        "alone": fit_each(cohort, alone).fits.mean,
        "matched": matched.means,
        "unmatched": unmatched.means,
    }
    table = crossed(
        {"participant_id": cohort.ids},
        {"parameter": names},
        **{kind: values[:, : len(names)] for kind, values in estimates.items()},
        iterations=matched.restart.iterations,
    )
    write_result(output, table, note)


def read_shrinkage(path: Path) -> Shrinkage:
    table = read_table(path)
    values = table.numbers(["truth", "alone", "matched", "unmatched", "iterations"]).T
    size = len(set(table.text("parameter")))
    truth, alone, matched, unmatched, iterations = values.reshape(5, -1, size)
    return Shrinkage(truth, alone, matched, unmatched, int(iterations[0, 0]))
