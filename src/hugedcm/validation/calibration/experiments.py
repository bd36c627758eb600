"""The calibration's experiments. Each makes a cohort for every seed and yields what it measures."""

import json
import logging
import math
import zlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hugedcm.analysis.cohorts import cohort_of, study_from
from hugedcm.analysis.inversion import fit_all, inverter_for
from hugedcm.checks.posterior_predictive import replicate
from hugedcm.checks.verdicts import Row, fit_study, judged, verdict_row
from hugedcm.core.cohort import Cohort
from hugedcm.core.conventions import INTERVAL
from hugedcm.core.errors import InputError
from hugedcm.core.parameters import by_parameter
from hugedcm.core.wording import suggestion
from hugedcm.group.purity import balanced_purity, matched_groups
from hugedcm.huge.fit import Fit
from hugedcm.huge.prediction import predict
from hugedcm.huge.restarts import run_restarts
from hugedcm.io.atomic import write_text
from hugedcm.models.fmri.model import FmriModel
from hugedcm.study.document import Study, changed
from hugedcm.subgroups.finding import cluster
from hugedcm.subgroups.outliers import is_outlier
from hugedcm.validation.calibration.cohorts import (
    as_recorded,
    draw_cohort,
    placement,
    regrouped,
    two_groups,
    with_defaults,
)

logger = logging.getLogger(__name__)

# Per year, at a separation of 1. One SD of age outweighs the groups' difference, in its direction.
AGE_EFFECTS = {"A[R2->R1]": 0.05, "C[u1->R1]": -0.04, "C[u2->R2]": 0.04}
# How the second of two sites differs from the first.
SITES: dict[str, dict[str, Any]] = {
    "noise": {"snr": 0.5},
    "run length": {"scans": 150, "inputs": {"u1": {"count": 36, "between": [20, 280]}}},
}
# A third of the defaults' work, for the experiments with many conditions.
BRIEF = {"inversion": {"clusters": [1, 2], "restarts": 2, "shared_starts": 1}}


@dataclass(frozen=True)
class Batch:
    study: Study
    factors: Mapping[str, Any]
    seeds: Mapping[int, int]  # By the draw's number.
    landmark: tuple[str, str] | None


def candidate_priors(study: Study, factors: Mapping[str, Any]) -> dict[str, Any]:
    if "worth" not in factors:
        return {}
    variances = {
        kind: value
        for name, value in factors.items()
        if name.startswith("variance_")
        for kind in name.removeprefix("variance_")
    }
    dof = len(study.model.network().couplings) + 1 + factors["worth"]
    return {"degrees_of_freedom": dof, "cluster_variance": variances}


def recorded(
    study: Study, factors: Mapping[str, Any], draw: int, seed: int
) -> tuple[Cohort[FmriModel], Study]:
    """The paper's equations make the data; the default preset, which differs, reads them.

    The groups take turns as the one that the others close in on.
    """
    simulation = {
        "seed": seed,
        "snr": factors.get("snr", 1),
        "autocorrelation": factors.get("autocorrelation", 0),
        "connectivity_sd": factors.get("spread", 0.1),
    }
    groups = regrouped(study, factors.get("subjects", 40), factors.get("separation", 1), draw)
    source = changed(groups, {"simulation": simulation})
    chosen = {"data": {"noise": factors.get("noise")}, "priors": candidate_priors(study, factors)}
    reader = with_defaults(source, chosen)
    cohort = as_recorded(source, reader)
    if site := SITES.get(factors.get("sites", "")):
        other = changed(source, {"simulation": site | {"seed": seed + 1}})
        elsewhere = as_recorded(other, with_defaults(other, chosen)).subjects[1::2]
        cohort = replace(cohort, subjects=cohort.subjects[::2] + elsewhere)
    return cohort, reader


def verdict(cohort: Cohort, fits: Mapping[int, Fit], study: Study) -> Row:
    return judged(cohort, fits, study.inversion.seed, study.inversion.null_draws)


def _placed(cohort: Cohort[FmriModel], study: Study) -> Row:
    """The verdict, and how right the assignments are where it gives the true number of groups."""
    fits = fit_study(cohort, study)
    row = verdict(cohort, fits, study)
    groups, labels = np.unique([str(one.label) for one in cohort.subjects], return_inverse=True)
    if row["answer"] == "subgroups" and row["subgroups"] == len(groups):
        row |= placement(fits[row["K"]].assignments, labels)
    return row


def choose_k(batch: Batch, briefly: bool = False) -> Iterator[Row]:
    for draw, seed in batch.seeds.items():
        cohort, reader = recorded(batch.study, batch.factors, draw, seed)
        yield _placed(cohort, changed(reader, BRIEF) if briefly else reader)


def three_region(batch: Batch) -> Iterator[Row]:
    for seed in batch.seeds.values():
        source = changed(batch.study, {"simulation": {"seed": seed}})
        reader = with_defaults(source, {})
        yield _placed(as_recorded(source, reader), reader)


def linear(batch: Batch) -> Iterator[Row]:
    """Cohorts on the linearised subjects of the recorded study, or of one simulated group."""
    if batch.study.simulation:
        cohort, study = recorded(batch.study, {"separation": 0}, 0, seed=0)
    else:
        cohort, study = cohort_of(batch.study), batch.study
    fit, settings = fit_all(cohort, study.recipe(), [1], 1)[1], study.inversion
    centre, like = fit.coefficients[0, 0], fit.gaussians
    population, separation = batch.factors["population"], batch.factors["separation"]
    for seed in batch.seeds.values():
        random = np.random.default_rng(seed)
        made, truth = draw_cohort(population, separation, like, centre, fit.within[0], random)
        fits, assessor = cluster(
            made, fit.expected, settings.clusters, settings.restarts, settings.seed
        )
        found = assessor.verdict(settings.null_draws, only_if_needed=True)
        row = verdict_row(found) | {"outliers": int(is_outlier(assessor.outliers(found)).sum())}
        if separation and (found.answer, found.groups) == ("subgroups", 2):
            summary = fits[found.clusters].summary
            mean, reach = summary.coefficients[:, 0], INTERVAL * summary.coefficient_sd[:, 0]
            intervals = truth.means, mean - reach, mean + reach
            row |= placement(summary.assignments, truth.labels, intervals)
        yield row


def _check_landmark(study: Study, cohort: Cohort[FmriModel], parameter: str, trait: str) -> None:
    where, names = f"calibration.real_landmark: {study.file}", cohort.model.network.names
    if parameter not in names:
        raise InputError(f"{where} has no parameter '{parameter}'; {suggestion(parameter, names)}")
    for subject in cohort.subjects:
        if isinstance(subject.traits.get(trait), str | None):
            raise InputError(f"{where} has no number for '{trait}' of {subject.id}")


def real_priors(batch: Batch) -> Iterator[Row]:
    study = changed(batch.study, {"priors": candidate_priors(batch.study, batch.factors)})
    cohort = cohort_of(study)
    if batch.landmark:
        _check_landmark(study, cohort, *batch.landmark)
    fit = fit_all(cohort, study.recipe(), [1], 1)[1]
    network = cohort.model.network
    own = [
        n for n, one in enumerate(network.couplings) if one.kind == "A" and one.is_self_connection
    ]
    row: Row = {
        "converged": fit.restart.converged,
        "free_energy": fit.free_energy,
        "largest_self_connection": float(np.abs(fit.means.mean(axis=0)[own]).max()),
    }
    if batch.landmark:
        parameter, trait = batch.landmark
        values = np.array([one.traits[trait] for one in cohort.subjects], dtype=float)
        estimates = fit.means[:, network.names.index(parameter)]
        row["landmark_correlation"] = float(np.corrcoef(values, estimates)[0, 1])
    yield row


def real_residuals(batch: Batch) -> Iterator[Row]:
    """Two random halves lie `separation` within-cluster SDs apart on every parameter.

    The cohorts are drawn from the fit of `ascent`, and not by the scheme under test.
    """
    cohort = cohort_of(batch.study)
    source = changed(batch.study, {"inversion": {"scheme": "ascent"}})
    fit = fit_all(cohort, source.recipe(), [1], 1)[1]
    everyone, centre = np.arange(len(cohort.subjects)), fit.coefficients[0, 0]
    gap = batch.factors["separation"] * np.sqrt(fit.within[0].diagonal())
    for seed in batch.seeds.values():
        random = np.random.default_rng(seed)
        truth = two_groups(centre, gap, len(everyone), random)
        shifts = truth.means[truth.labels] - centre
        simulated = replicate(cohort, fit, everyone, np.zeros_like(everyone), random, shifts)
        fits = fit_study(simulated, batch.study)
        row = verdict(simulated, fits, batch.study) | {"balanced_purity": None}
        if gap.any() and (row["answer"], row["subgroups"]) == ("subgroups", 2):
            _, lower, upper = fits[row["K"]].cluster_intervals()
            row |= placement(fits[row["K"]].assignments, truth.labels, (truth.means, lower, upper))
        yield row


def age(batch: Batch) -> Iterator[Row]:
    """Here the default equations also make the data, so that the weights have true values."""
    separation = batch.factors["separation"]
    effects = {name: separation * effect for name, effect in AGE_EFFECTS.items()}
    own = [one.name for one in batch.study.model.network().couplings if one.is_self_connection]
    for draw, seed in batch.seeds.items():
        source = regrouped(batch.study, 40, separation, draw)
        groups = source.given()["simulation"]["groups"]
        for name in own:
            for group in groups:
                group["parameters"][name] = math.log(-2 * group["parameters"][name])
        ages = {"age": {"mean": 45, "sd": 15, "effects": effects}}
        simulation = {"seed": seed, "groups": groups, "stability": "eigenvalue", "covariates": ages}
        inversion = {"covariates": ["age"] * batch.factors["covariate"]}
        changes = {"simulation": simulation, "inversion": inversion}
        study = changed(with_defaults(source, changes), BRIEF)
        cohort = cohort_of(study)
        fits = fit_study(cohort, study)
        row = verdict(cohort, fits, study)
        row["purity_at_K2"] = balanced_purity(fits[2].labels, cohort.labels, 2)
        if batch.factors["covariate"]:
            truth = by_parameter(cohort.model.network.coupling_names, 0.0, effects)
            mean, lower, upper = (one[0, 0] for one in fits[2].effect_intervals())
            row["weight_slope"] = float(mean @ truth / (truth @ truth))
            row["weight_error"] = float(np.linalg.norm(mean - truth) / np.linalg.norm(truth))
            row["weight_coverage"] = float(np.mean((lower <= truth) & (truth <= upper)))
        yield row


def held_out(batch: Batch) -> Iterator[Row]:
    """Every other subject is held out. Clusters are named by the fitted subjects' groups alone."""
    for draw, seed in batch.seeds.items():
        cohort, reader = recorded(batch.study, {"subjects": 80}, draw, seed)
        known, new = (Cohort(cohort.model, cohort.subjects[half::2]) for half in (0, 1))
        fit = fit_all(known, reader.recipe(), [2], reader.inversion.restarts)[2]
        names = matched_groups(fit.labels, known.labels, 2)
        prediction = predict(fit, new)
        pairs = zip(prediction.probabilities.argmax(axis=1), new.subjects, strict=True)
        yield {
            "accuracy": float(np.mean([names[cluster] == one.label for cluster, one in pairs])),
            "taken_for_outliers": float(np.mean(prediction.no_cluster > 0.5)),
        }


def restarts(batch: Batch) -> Iterator[Row]:
    """The shipped cohort as it is, at its true K. A draw is a restart."""
    study = changed(batch.study, {"inversion": {"start": batch.factors["start"]}})
    assert study.simulation is not None
    cohort, count = cohort_of(study), len(study.simulation.groups)
    inverter = inverter_for(cohort, study.recipe())
    shared = inverter.fit_shared() if batch.factors["start"] != "random" else None
    for one in run_restarts(cohort, inverter, shared, count, batch.seeds)[0]:
        yield {"K": count, "free_energy": one.free_energy, "converged": one.converged}


EXPERIMENTS: dict[str, Callable[[Batch], Iterator[Row]]] = {
    "priors": partial(choose_k, briefly=True),
    "priors_real": real_priors,
    "error_rates": choose_k,
    "three_region": three_region,
    "linear": linear,
    "linear_real": linear,
    "grid": partial(choose_k, briefly=True),
    "real_residuals": real_residuals,
    "age": age,
    "held_out": held_out,
    "restarts": restarts,
}


def run_batch(param: str, output: Path) -> None:
    job = json.loads(param)
    entropy = job["seed"], zlib.crc32(json.dumps([job["experiment"], job["factors"]]).encode())
    seeds = {n: int(np.random.default_rng([*entropy, n]).integers(2**62)) for n in job["draws"]}
    batch = Batch(study_from(job["study"]), job["factors"], seeds, job["landmark"])
    rows = []
    for draw, row in zip(seeds, EXPERIMENTS[job["experiment"]](batch), strict=True):
        logger.info("draw %d: %s", draw, row)
        rows.append({"draw": draw} | row)
    write_text(output, json.dumps({"factors": job["factors"], "rows": rows}, indent=1))
