"""The paper's demonstration of empirical Bayes (its Figure 5)."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hugedcm.analysis.inversion import fit_all
from hugedcm.analysis.subjects import fit_each, subject_prior
from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort
from hugedcm.huge.priors import PriorChanges, make_prior
from hugedcm.io.results import crossed, write_result
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.text.tables import read_table
from hugedcm.models.fmri.model import FmriModel
from hugedcm.study.subjects import SingleSubject


@dataclass(frozen=True)
class Shrinkage:
    """Connectivity, each of shape (subjects, parameters)."""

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
    strength = make_prior(
        cohort, recipe["preset"], PriorChanges(**recipe["priors"])
    ).cluster_strength
    mean = dict(zip(network.names, single.mean.tolist(), strict=True))
    variance = dict(zip(network.names, single.covariance.diagonal().tolist(), strict=True))
    couplings, rest = network.coupling_names, network.names[len(network.couplings) :]
    return recipe["priors"] | {
        "cluster_mean": {name: mean[name] for name in couplings},
        "cluster_variance": {name: variance[name] / (1 + 1 / strength) for name in couplings},
        "haemodynamic_variance": {name: variance[name] for name in rest},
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
    truth, alone, matched, unmatched, iterations = np.reshape(
        values, (len(values), -1, len(set(table.text("parameter"))))
    )
    return Shrinkage(truth, alone, matched, unmatched, int(iterations[0, 0]))
