"""The jobs that fit each subject alone."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hugedcm.analysis.selection import write_subjects, write_warnings
from hugedcm.core.likelihood import Likelihood
from hugedcm.core.noise import LogNormalNoise
from hugedcm.core.parameters import by_parameter
from hugedcm.io.results import write_result
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.subjects import FirstLevel, load_first_level, save_first_level
from hugedcm.models.fmri.likelihood import FmriLikelihood
from hugedcm.models.fmri.model import Cohort
from hugedcm.study.subjects import SingleSubject
from hugedcm.subject.fits import SubjectFits
from hugedcm.subject.gpo import fit_gpo
from hugedcm.subject.laplace import fit_laplace, resume_stalled
from hugedcm.subject.priors import SPM_NOISE, SubjectPrior, spm_prior, weak_noise


def subject_prior(cohort: Cohort, settings: SingleSubject) -> SubjectPrior:
    usual: LogNormalNoise = SPM_NOISE if settings.priors == "spm" else weak_noise(cohort)
    changes = {"mean": settings.noise_mean, "variance": settings.noise_variance}
    noise = replace(usual, **{key: value for key, value in changes.items() if value is not None})
    prior, names = spm_prior(cohort.model), cohort.model.network.names
    variance = prior.covariance.diagonal()
    stretch = np.sqrt(by_parameter(names, variance, settings.variance) / variance)
    covariance = prior.covariance * np.outer(stretch, stretch)
    return SubjectPrior(by_parameter(names, prior.mean, settings.mean), covariance, noise)


def fit_under(likelihood: Likelihood, prior: SubjectPrior, settings: SingleSubject) -> SubjectFits:
    """With the study's optimiser."""
    if settings.optimiser == "gpo":
        fits = fit_gpo(likelihood, prior, seed=settings.seed)
    else:
        fits = fit_laplace(
            likelihood, prior, extra_starts=settings.extra_starts, seed=settings.seed
        )
    # SPM's noise prior makes for narrow, curved ridges, on which searches stall.
    return resume_stalled(likelihood, prior, fits) if settings.priors == "spm" else fits


def fit_each(cohort: Cohort, settings: SingleSubject, threads: int = 1) -> FirstLevel:
    prior = subject_prior(cohort, settings)
    fits = fit_under(FmriLikelihood(cohort, cohort.model.network.names, threads), prior, settings)
    return FirstLevel(cohort.model, cohort.ids, prior.mean, prior.covariance, fits)


def fit_subjects(
    cohort_file: Path, settings: str, threads: int, folder: Path, note: str | None
) -> None:
    cohort = load_stored_cohort(cohort_file)
    level = fit_each(cohort, SingleSubject.model_validate_json(settings), threads)
    save_first_level(folder / "posterior.npz", level)
    fits = level.fits
    sds = np.sqrt(np.diagonal(fits.covariance, axis1=1, axis2=2))
    write_subjects(cohort, fits.mean, sds, folder, note)
    shown = "free_energy", "iterations", "converged", "log_joint"
    columns = {name: getattr(fits, name) for name in shown}
    write_result(folder / "fits.tsv", {"participant_id": cohort.ids} | columns, note)
    stalled = [one for one, done in zip(cohort.ids, fits.converged, strict=True) if not done]
    doubts = (
        [f"the single-subject fits of {', '.join(stalled)} did not converge"] if stalled else []
    )
    write_warnings(cohort, doubts, folder / "fit_quality.tsv", folder / "warnings.txt")


def export_subjects(cohort_file: Path, posterior: Path, output: Path) -> None:
    from hugedcm.models.fmri.spm.gcm_export import write_gcm
    from hugedcm.models.fmri.spm.results import as_dcms
    from hugedcm.models.fmri.spm.types import SpmEstimate

    level = load_first_level(posterior)
    fits, names = level.fits, level.model.network.names
    prior = level.prior_mean, level.prior_covariance
    estimates = [
        SpmEstimate(names, mean, covariance, *prior, free_energy, np.exp(-noise))
        for mean, covariance, free_energy, noise in zip(
            fits.mean, fits.covariance, fits.free_energy, fits.noise_log_precision, strict=True
        )
    ]
    write_gcm(output, as_dcms(load_stored_cohort(cohort_file), estimates, fits.mean))
