"""Inverting a cohort: whole in one process, or as the workflow's jobs."""

import json
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.cohort import Cohort
from hugedcm.core.errors import InputError
from hugedcm.huge.blocks import BlockInverter, BlockModel
from hugedcm.huge.fit import Fit, JointFit
from hugedcm.huge.inversion import Settings
from hugedcm.huge.priors import PriorChanges, clustered_names, in_prior_order, make_prior
from hugedcm.huge.restarts import AnyInverter, as_fit, make_inverter, run_each_k, run_restarts
from hugedcm.huge.state import Outcome, State
from hugedcm.huge.two_stage import FirstStage, GaussianModel, TwoStageInverter
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.fit import load_fit, save_batch, save_fit
from hugedcm.io.stored.subjects import load_first_level
from hugedcm.study.subjects import SingleSubject
from hugedcm.subgroups.finding import from_posteriors


def inverter_for(
    cohort: Cohort, recipe: Mapping[str, Any], threads: int = 1, alone: Path | None = None
) -> AnyInverter:
    """What clusters the cohort under `Study.recipe`. `alone` may hold its single-subject fits."""
    model, changes = cohort.model, PriorChanges(**recipe["priors"])
    if not clustered_names(model, changes.unclustered):
        raise InputError("inversion.unclustered leaves no parameter to cluster")
    settings = Settings(**recipe["settings"])
    fitting = recipe.get("single_subject", {})
    if isinstance(model, BlockModel):
        from hugedcm.analysis.subjects import changed_priors

        priors = changed_priors(cohort, SingleSubject(**fitting))
        return BlockInverter(Cohort(model, cohort.subjects), priors, changes, settings)
    if model.is_two_stage:
        stage = partial(first_stage, cohort, fitting, threads, alone)
        return TwoStageInverter(cohort, changes, settings, fitting, stage)
    try:
        prior = make_prior(cohort, recipe["preset"], changes)
    except ValueError as cause:
        raise InputError(str(cause)) from None
    return make_inverter(
        in_prior_order(model.likelihood(cohort, threads), model, prior), prior, settings
    )


def first_stage(
    cohort: Cohort,
    fitting: Mapping[str, Any],
    threads: int,
    alone: Path | None,
    chosen: Indices,
    covariates: Array,
) -> FirstStage:
    """The subjects' Gaussian likelihoods: the model's own, or from fits under `fitting`."""
    if isinstance(cohort.model, GaussianModel):
        return cohort.model.first_stage(cohort, chosen, covariates)
    from hugedcm.analysis.subjects import fit_each

    level = (
        load_first_level(alone) if alone else fit_each(cohort, SingleSubject(**fitting), threads)
    )
    return FirstStage(
        *from_posteriors(*level.marginal(chosen), covariates), level.fits.mean, level.sds
    )


def fit_all(
    cohort: Cohort, recipe: Mapping[str, Any], clusters: Sequence[int], restarts: int
) -> dict[int, Fit]:
    """The best restart for each K, as the workflow's own rules would find it."""
    return fit_with(cohort, inverter_for(cohort, recipe), clusters, restarts)


def fit_with(
    cohort: Cohort, inverter: AnyInverter, clusters: Sequence[int], restarts: int
) -> dict[int, Fit]:
    return {k: fit for k, (_, fit) in run_each_k(cohort, inverter, clusters, restarts).items()}


def fit_shared(
    cohort_file: Path, recipe: str, threads: int, output: Path, alone: Path | None = None
) -> None:
    cohort = load_stored_cohort(cohort_file)
    inverter = inverter_for(cohort, json.loads(recipe), threads, alone)
    save_fit(output, as_fit(cohort, inverter, inverter.fit_shared(), number=0))


def resume_shared(inverter: AnyInverter, path: Path) -> Outcome | Fit:
    fit = load_fit(path)
    if not isinstance(fit, JointFit) or isinstance(inverter, TwoStageInverter | BlockInverter):
        return fit
    subjects, mixture = fit.posterior.subjects, fit.posterior.mixture
    statistics = inverter.likelihood.linearise(np.arange(len(subjects.mean)), subjects.mean)
    state = State(subjects, mixture, statistics, fit.free_energy)
    return Outcome(state, fit.restart.iterations, fit.restart.converged, fit.collapsed)


def invert(
    cohort_file: Path,
    shared_file: Path | None,
    recipe: str,
    clusters: int,
    restarts: Iterable[int],
    threads: int,
    output: Path,
) -> None:
    cohort = load_stored_cohort(cohort_file)
    inverter = inverter_for(cohort, json.loads(recipe), threads)
    shared = resume_shared(inverter, shared_file) if shared_file else None
    save_batch(output, *run_restarts(cohort, inverter, shared, clusters, restarts))
