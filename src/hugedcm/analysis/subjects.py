"""The jobs that fit each subject alone."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hugedcm.analysis.selection import write_subjects, write_warnings
from hugedcm.core.cohort import Cohort
from hugedcm.core.errors import InputError
from hugedcm.core.likelihood import BlockLikelihood, Likelihood
from hugedcm.core.model import ModelPriors
from hugedcm.core.noise import LogNormalNoise
from hugedcm.core.parameters import block_positions, by_parameter
from hugedcm.huge.blocks import BlockModel
from hugedcm.io.results import write_result
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.subjects import save_first_level
from hugedcm.study.subjects import SingleSubject
from hugedcm.subject.fits import FirstLevel, SubjectFits
from hugedcm.subject.gpo import fit_gpo
from hugedcm.subject.laplace import fit_laplace, resume_stalled
from hugedcm.subject.priors import SubjectPrior, prior_of_parameters


def changed_priors(cohort: Cohort, settings: SingleSubject) -> ModelPriors:
    """The model's priors for one subject, with the study's changes."""
    usual, names = cohort.model.priors(cohort, settings.preset), cohort.model.names
    noise, changes = usual.noise, {"mean": settings.noise_mean, "variance": settings.noise_variance}
    if given := {key: value for key, value in changes.items() if value is not None}:
        if not isinstance(noise, LogNormalNoise):
            raise InputError(f"single_subject.noise_{min(given)}: this model has no such prior")
        noise = replace(noise, **given)
    mean = by_parameter(names, usual.mean, settings.mean)
    return ModelPriors(mean, by_parameter(names, usual.variance, settings.variance), noise)


def subject_prior(cohort: Cohort, settings: SingleSubject) -> SubjectPrior:
    return prior_of_parameters(cohort.model.parameters, changed_priors(cohort, settings))


def fit_under(likelihood: Likelihood, prior: SubjectPrior, settings: SingleSubject) -> SubjectFits:
    """Every subject's fit under this prior, by the study's optimiser."""
    if settings.optimiser == "gpo":
        fits = fit_gpo(likelihood, prior, seed=settings.seed)
    else:
        starts = likelihood.extra_starts if settings.extra_starts is None else settings.extra_starts
        by_evidence = likelihood.is_irregular and settings.preset != "toolbox"
        fits = fit_laplace(
            likelihood, prior, extra_starts=starts, seed=settings.seed, by_evidence=by_evidence
        )
    # SPM's noise prior makes for narrow, curved ridges, on which searches stall.
    return resume_stalled(likelihood, prior, fits) if settings.preset == "toolbox" else fits


def fit_each(cohort: Cohort, settings: SingleSubject, threads: int = 1) -> FirstLevel:
    """Every subject alone, and block by block if the likelihood has blocks."""
    model, priors = cohort.model, changed_priors(cohort, settings)
    if isinstance(model, BlockModel):
        alone = model.fit_alone(cohort, priors, settings.seed, threads)
        empty = np.zeros((2, len(alone.mean), 0))  # It has no precision of its own.
        about = alone.free_energy, alone.log_joint, alone.iterations, alone.converged
        fits = SubjectFits(alone.mean, alone.variance, empty[0], empty[1], *about)
        return FirstLevel(model, cohort.ids, priors.mean, priors.variance, fits, alone.inclusion)
    likelihood, fitted = model.likelihood(cohort, threads), []
    blocks = likelihood.blocks if isinstance(likelihood, BlockLikelihood) else [likelihood]
    for number, (block, own) in enumerate(
        zip(blocks, block_positions(model.parameters), strict=True)
    ):
        noise = priors.noise.series(number) if priors.noise and len(blocks) > 1 else priors.noise
        part = ModelPriors(priors.mean[own], priors.variance[own], noise)
        prior = prior_of_parameters([model.parameters[place] for place in own], part)
        fitted.append((prior, fit_under(block, prior, settings)))
    return FirstLevel.of_blocks(model, cohort.ids, fitted)


def fit_subjects(
    cohort_file: Path, settings: str, threads: int, folder: Path, note: str | None
) -> None:
    cohort = load_stored_cohort(cohort_file)
    level = fit_each(cohort, SingleSubject.model_validate_json(settings), threads)
    save_first_level(folder / "posterior.npz", level)
    fits = level.fits
    write_subjects(cohort, fits.mean, level.sds, folder, note, inclusion=level.inclusion)
    shown = "free_energy", "iterations", "converged", "log_joint"
    columns = {name: getattr(fits, name) for name in shown}
    write_result(folder / "fits.tsv", {"participant_id": cohort.ids} | columns, note)
    stalled = [one for one, done in zip(cohort.ids, fits.converged, strict=True) if not done]
    doubts = (
        [f"the single-subject fits of {', '.join(stalled)} did not converge"] if stalled else []
    )
    write_warnings(cohort, doubts, folder / "fit_quality.tsv", folder / "warnings.txt")
