"""Inverting a cohort: whole in one process, or as the workflow's jobs."""

import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hugedcm.core.errors import InputError
from hugedcm.huge.fit import Fit
from hugedcm.huge.inversion import Settings
from hugedcm.huge.priors import PriorChanges, make_prior
from hugedcm.huge.restarts import AnyInverter, as_fit, make_inverter, run_each_k, run_restarts
from hugedcm.huge.state import Outcome, State
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.fit import load_fit, save_batch, save_fit
from hugedcm.models.fmri.likelihood import FmriLikelihood
from hugedcm.models.fmri.model import Cohort


def inverter_for(cohort: Cohort, recipe: Mapping[str, Any], threads: int = 1) -> AnyInverter:
    """`recipe` is what `Study.recipe` gives."""
    try:
        prior = make_prior(cohort, recipe["preset"], PriorChanges(**recipe["priors"]))
    except ValueError as cause:
        raise InputError(str(cause)) from None
    if not prior.clustered:
        raise InputError("inversion.unclustered leaves no parameter to cluster")
    likelihood = FmriLikelihood(cohort, prior.parameters, threads)
    return make_inverter(likelihood, prior, Settings(**recipe["settings"]))


def fit_all(
    cohort: Cohort, recipe: Mapping[str, Any], clusters: Sequence[int], restarts: int
) -> dict[int, Fit]:
    """The best restart for each K, as the workflow's own rules would find it."""
    return fit_with(cohort, inverter_for(cohort, recipe), clusters, restarts)


def fit_with(
    cohort: Cohort, inverter: AnyInverter, clusters: Sequence[int], restarts: int
) -> dict[int, Fit]:
    return {k: fit for k, (_, fit) in run_each_k(cohort, inverter, clusters, restarts).items()}


def fit_shared(cohort_file: Path, recipe: str, threads: int, output: Path) -> None:
    cohort = load_stored_cohort(cohort_file)
    inverter = inverter_for(cohort, json.loads(recipe), threads)
    save_fit(output, as_fit(cohort, inverter, inverter.fit_shared(), number=0))


def resume_shared(inverter: AnyInverter, path: Path) -> Outcome:
    fit = load_fit(path)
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
