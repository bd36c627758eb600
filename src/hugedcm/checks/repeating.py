"""The jobs that run a study's checks. Each check turns one of its items into rows."""

import json
import logging
import zlib
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hugedcm.analysis.cohorts import cohort_of, study_from
from hugedcm.analysis.inversion import fit_all, fit_with, inverter_for
from hugedcm.analysis.subjects import fit_each
from hugedcm.checks.posterior_predictive import replicate
from hugedcm.checks.verdicts import Row, judged
from hugedcm.core.arrays import Indices
from hugedcm.core.cohort import Cohort
from hugedcm.core.covariates import code
from hugedcm.core.errors import InputError, Problems
from hugedcm.core.model import WITHIN_SHARE
from hugedcm.group.purity import balanced_purity
from hugedcm.huge.blocks import BlockInverter
from hugedcm.huge.fit import Fit
from hugedcm.huge.posterior import Prior
from hugedcm.huge.priors import PriorChanges
from hugedcm.huge.restarts import make_inverter
from hugedcm.huge.selection import described
from hugedcm.huge.two_stage import TwoStageFit, TwoStageInverter
from hugedcm.io.atomic import write_text
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.fit import load_fit
from hugedcm.io.stored.subjects import load_first_level
from hugedcm.study.document import Study, changed
from hugedcm.study.subjects import SingleSubject
from hugedcm.subgroups.verdict import NULL_DRAWS

logger = logging.getLogger(__name__)

SUBSAMPLE_SHARE = 0.8
MOST_REDRAWS = 100


@dataclass(frozen=True)
class FinishedStudy:
    """A finished study, and what it takes to repeat it."""

    cohort: Cohort
    fits: dict[int, Fit]
    recipe: dict[str, Any]
    restarts: int
    simulation: Study | None = None
    single_fits: Path | None = None
    null_draws: int = NULL_DRAWS

    @cached_property
    def best(self) -> Fit:
        """The fit that the verdict describes."""
        return described(list(self.fits.values()))

    def verdict(self, cohort: Cohort, fits: dict[int, Fit]) -> Row:
        return judged(cohort, fits, self.recipe["settings"]["seed"], self.null_draws)

    def repeat(self, cohort: Cohort) -> dict[int, Fit]:
        return fit_all(cohort, self.recipe, list(self.fits), self.restarts)

    def sample(self, size: int, again: bool, random: np.random.Generator) -> Indices:
        """Subjects at random, among whom the covariates still vary."""
        everyone = self.cohort.subjects
        for _ in range(MOST_REDRAWS):
            chosen = np.sort(random.choice(len(everyone), size, replace=again))
            people = {str(place): everyone[n].traits for place, n in enumerate(chosen)}
            try:
                code(people, self.recipe["priors"]["covariates"])
            except ValueError:
                continue
            return chosen
        raise InputError(f"checks: {size} subjects are too few for the covariates to vary")

    def agreement(self, labels: Indices) -> float:
        from sklearn.metrics import adjusted_rand_score

        return float(adjusted_rand_score(self.best.labels, labels))


def stability(analysis: FinishedStudy, draw: int, random: np.random.Generator) -> list[Row]:
    everyone = analysis.cohort.subjects
    chosen = analysis.sample(round(SUBSAMPLE_SHARE * len(everyone)), False, random)
    fits = analysis.repeat(Cohort(analysis.cohort.model, tuple(everyone[n] for n in chosen)))
    labels = np.full(len(everyone), -1)
    labels[chosen] = described(list(fits.values())).labels
    return [{"draw": draw, "labels": labels.tolist()}]


def null_distribution(analysis: FinishedStudy, draw: int, random: np.random.Generator) -> list[Row]:
    everyone = np.arange(len(analysis.cohort.subjects))
    simulated = replicate(analysis.cohort, analysis.fits[1], everyone, 0 * everyone, random)
    found = analysis.verdict(simulated, analysis.repeat(simulated))
    kept = "answer", "K", "log_bayes_factor", "converged"
    return [{"draw": draw} | {key: found[key] for key in kept}]


def power(analysis: FinishedStudy, item: tuple[int, int], random: np.random.Generator) -> list[Row]:
    size, study = item[0], analysis.simulation
    if study and study.simulation:
        groups = study.given()["simulation"]["groups"]
        old = np.repeat(range(len(groups)), [group["subjects"] for group in groups])
        sizes = np.bincount(_in_proportion(old, size)).tolist()
        groups = [group | {"subjects": n} for group, n in zip(groups, sizes, strict=False) if n]
        drawn = {"groups": groups, "seed": int(random.integers(2**62))}
        cohort = cohort_of(changed(study, {"simulation": drawn}))
    else:
        truth = described([fit for count, fit in analysis.fits.items() if count > 1])
        clusters = random.permutation(_in_proportion(truth.labels, size))
        donors = analysis.sample(size, True, random)
        cohort = replicate(analysis.cohort, truth, donors, clusters, random)
    found = analysis.verdict(cohort, analysis.repeat(cohort))
    return [{"subjects": size, "true_groups": len(set(cohort.labels))} | found]


def _in_proportion(labels: Indices, size: int) -> Indices:
    return np.sort(labels)[((np.arange(size) + 0.5) * len(labels) / size).astype(int)]


def scaled_prior(prior: Prior, key: str, factor: float) -> Prior:
    """The prior with one value multiplied. Of the degrees of freedom, those above C + 1 are."""
    if key == "cluster_variance":
        return replace(prior, cluster_scale=prior.cluster_scale * factor)
    if key == "degrees_of_freedom":
        dof = prior.clustered + 1 + (prior.cluster_dof - prior.clustered - 1) * factor
        return replace(prior, cluster_dof=dof, cluster_scale=prior.cluster_scale * factor)
    return replace(prior, **{key: getattr(prior, key) * factor})


def _scaled_changes(changes: PriorChanges, fit: Fit, key: str, factor: float) -> PriorChanges:
    """As `scaled_prior`, for a fit in two stages."""
    expected, least = fit.expected, len(fit.clustered) + 1
    scaled: dict[str, Any] = {
        "cluster_variance": dict(zip(fit.clustered, expected.variance * factor, strict=True)),
        "degrees_of_freedom": least + (expected.dof - least) * factor,
        "cluster_strength": (changes.cluster_strength or WITHIN_SHARE) * factor,
        "concentration": expected.concentration * factor,
    }
    return replace(changes, **{key: scaled[key]})


def prior_sensitivity(analysis: FinishedStudy, item: tuple[str, float], _: object) -> list[Row]:
    inverter = inverter_for(analysis.cohort, analysis.recipe)
    if isinstance(inverter, BlockInverter):
        inverter = replace(inverter, factors=dict([item]))
    elif isinstance(inverter, TwoStageInverter):
        changes = _scaled_changes(inverter.changes, analysis.best, *item)
        inverter = replace(inverter, changes=changes)
    else:
        prior = scaled_prior(inverter.prior, *item)
        inverter = make_inverter(inverter.likelihood, prior, inverter.settings)
    fits = fit_with(analysis.cohort, inverter, list(analysis.fits), analysis.restarts)
    row = analysis.verdict(analysis.cohort, fits)
    best = fits[row["K"]]
    found = {"free_energy": best.free_energy, "agreement": analysis.agreement(best.labels)}
    return [{"prior": item[0], "factor": item[1]} | row | found]


def networks(analysis: FinishedStudy, item: tuple[str, dict[str, Any]], _: object) -> list[Row]:
    """Another model's best fit. The runs stay as they were prepared, so all F are comparable."""
    own = analysis.cohort.model
    model = own.alternative(item[1])
    fits, problems = analysis.fits, Problems()
    if model != own:
        with problems.gather(f"checks.networks.{item[0]}"):
            fits = analysis.repeat(Cohort(model, analysis.cohort.subjects))
    problems.raise_any()
    best = described(list(fits.values()))
    free_energy = best.free_energy
    if isinstance(best, TwoStageFit):  # Its F leaves out how well the data themselves are fitted.
        alone = fit_each(Cohort(model, analysis.cohort.subjects), SingleSubject(**best.fitting))
        free_energy = float(alone.fits.free_energy.sum())
    row = {
        "network": item[0],
        "couplings": len(model.clusterable),
        "K": best.restart.clusters,
        "converged": best.restart.converged,
        "agreement": analysis.agreement(best.labels),
        "free_energy": free_energy,
    }
    return [row]


def associations(analysis: FinishedStudy, trait: str, random: np.random.Generator) -> list[Row]:
    from hugedcm.group.association import associate

    cells = [subject.traits.get(trait) for subject in analysis.cohort.subjects]
    return [{"variable": trait} | asdict(associate(analysis.best.labels, cells, random))]


def baseline(analysis: FinishedStudy, _: None, random: np.random.Generator) -> list[Row]:
    """On the parameters that HUGE clusters, and on the model's plain features if it has any. Both
    lose what the same covariates explain.
    """
    from sklearn.metrics import adjusted_rand_score

    from hugedcm.group.two_step import classifier_accuracy, mixture_labels

    assert analysis.single_fits is not None
    best, cohort, seed = analysis.best, analysis.cohort, int(random.integers(2**31))
    features = {"": load_first_level(analysis.single_fits).fits.mean[:, best.clustered_positions]}
    if plain := cohort.model.plain_features(cohort):
        features[f" on {plain[0]}"] = plain[1]
    if (z := best.covariates).size:
        features = {key: one - z @ np.linalg.lstsq(z, one)[0] for key, one in features.items()}
    known, is_known = cohort.labels, np.array([one is not None for one in cohort.labels])
    partitions = {"HUGE": (best.restart.clusters, best.labels)} | {
        f"Gaussian mixture{key}": mixture_labels(values, list(analysis.fits), seed)
        for key, values in features.items()
    }
    rows: list[Row] = [
        {
            "method": method,
            "K": count,
            "agreement": analysis.agreement(labels),
            "balanced_purity": balanced_purity(labels, known, count),
            "balanced_accuracy": None,
            "adjusted_rand_index": adjusted_rand_score(np.array(known)[is_known], labels[is_known])
            if is_known.any()
            else None,
        }
        for method, (count, labels) in partitions.items()
    ]
    for key, values in features.items():
        if (accuracy := classifier_accuracy(values, known, seed)) is not None:
            rows.append({"method": f"linear SVM{key}", "balanced_accuracy": accuracy})
    return rows


CHECKS: dict[str, Callable[[FinishedStudy, Any, np.random.Generator], list[Row]]] = {
    "stability": stability,
    "prior_sensitivity": prior_sensitivity,
    "null_distribution": null_distribution,
    "power": power,
    "networks": networks,
    "associations": associations,
    "baseline": baseline,
}


def load_fits(posteriors: Sequence[Path]) -> dict[int, Fit]:
    return {fit.restart.clusters: fit for fit in map(load_fit, posteriors)}


def run_items(analysis: FinishedStudy, check: str, items: Sequence[Any]) -> list[Row]:
    rows, seed = [], analysis.recipe["settings"]["seed"]
    for number, item in enumerate(items, start=1):
        logger.info("%s: %d of %d", check, number, len(items))
        entropy = seed, zlib.crc32(json.dumps([check, item]).encode())
        rows += CHECKS[check](analysis, item, np.random.default_rng(entropy))
    return rows


def run_check(
    check: str,
    param: str,
    cohort_file: Path,
    posteriors: Sequence[Path],
    single_fits: Path | None,
    output: Path,
) -> None:
    job = json.loads(param)
    simulation = study_from(job["simulation"]) if "simulation" in job else None
    cohort, fits = load_stored_cohort(cohort_file), load_fits(posteriors)
    analysis = FinishedStudy(
        cohort, fits, job["recipe"], job["restarts"], simulation, single_fits, job["null_draws"]
    )
    write_text(output, json.dumps(run_items(analysis, check, job["items"])))
