"""The jobs that hand fits to SPM as a GCM file."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hugedcm.huge import updates
from hugedcm.huge.fit import JointFit
from hugedcm.huge.selection import described
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.fit import load_fit
from hugedcm.io.stored.subjects import load_first_level
from hugedcm.models.fmri.spm.gcm_export import write_gcm
from hugedcm.models.fmri.spm.results import as_dcms
from hugedcm.models.fmri.spm.types import SpmEstimate


def export_gcm(cohort_file: Path, posteriors: Sequence[Path], output: Path) -> None:
    """The fit that the verdict describes. Each subject's prior is that of its cluster."""
    cohort, fit = (
        load_stored_cohort(cohort_file),
        described([load_fit(path) for path in posteriors]),
    )
    assert isinstance(fit, JointFit)
    subjects, mixture = fit.posterior.subjects, fit.posterior.mixture
    precision, information = updates.empirical_prior(fit.prior, mixture.with_outliers(fit.outlying))
    spread = np.linalg.inv(precision)
    # The hierarchical F has no part that belongs to one subject, so each gets an equal share.
    share = fit.free_energy / len(spread)
    estimates = [
        SpmEstimate(
            names=fit.prior.parameters,
            mean=subjects.mean[n],
            covariance=subjects.covariance[n],
            prior_mean=spread[n] @ information[n],
            prior_covariance=spread[n],
            free_energy=share,
            noise_variance=1 / subjects.noise_precision[n],
        )
        for n in range(len(spread))
    ]
    write_gcm(output, as_dcms(cohort, estimates, fit.means))


def export_subjects(cohort_file: Path, posterior: Path, output: Path) -> None:
    level = load_first_level(posterior)
    fits, names = level.fits, level.model.names
    prior = level.prior_mean, level.prior_covariance
    estimates = [
        SpmEstimate(names, mean, covariance, *prior, free_energy, np.exp(-noise))
        for mean, covariance, free_energy, noise in zip(
            fits.mean, fits.covariance, fits.free_energy, fits.noise_log_precision, strict=True
        )
    ]
    write_gcm(output, as_dcms(load_stored_cohort(cohort_file), estimates, fits.mean))
