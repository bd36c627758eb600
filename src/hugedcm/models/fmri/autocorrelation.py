"""Estimating the AR(1) coefficient of each region's noise."""

from dataclasses import replace

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort
from hugedcm.models.fmri.model import FmriModel, Run
from hugedcm.models.fmri.nuisance import orthonormal_basis
from hugedcm.models.fmri.screening import regressors

CANDIDATES = np.linspace(-0.6, 0.95, 156)
# Delayed copies of the usual response, in seconds, span most of what a DCM can produce.
DELAYS = np.array([-2.0, 0.0, 2.0, 5.0, 9.0])


def estimate_autocorrelation(run: Run, steps_per_scan: int) -> Array:
    """By restricted maximum likelihood, beside the nuisance and a flexible model of the task.

    The plain correlation of residuals would be biased low by all that is projected out.
    """
    task = np.hstack(list(regressors(run, steps_per_scan, DELAYS)))
    basis = orthonormal_basis(np.hstack([run.nuisance, task]))
    if basis.shape[1] > len(basis) - 10:
        basis = run.nuisance
    rank, residual = basis.shape[1], run.bold - basis @ (basis.T @ run.bold)

    # The inverse of an AR(1) covariance is tridiagonal, so all moments are quadratic in rho.
    columns, rho = np.hstack([basis, residual]), CANDIDATES[:, None, None]
    lagged, inner = columns[1:].T @ columns[:-1], columns[1:-1].T @ columns[1:-1]
    moments = columns.T @ columns - rho * (lagged + lagged.T) + rho**2 * inner
    design, cross = moments[:, :rank, :rank], moments[:, :rank, rank:]
    explained = (cross * np.linalg.solve(design, cross)).sum(axis=1)
    squares = np.diagonal(moments, axis1=1, axis2=2)[:, rank:] - explained
    volume = np.log1p(-(CANDIDATES**2)) - np.linalg.slogdet(design).logabsdet
    score = volume[:, None] - (len(basis) - rank) * np.log(np.maximum(squares, 1e-300))
    # The posterior mean, unlike the peak, moves smoothly with the data.
    weights = np.exp((score - score.max(axis=0)) / 2)
    return CANDIDATES @ weights / weights.sum(axis=0)


def with_autocorrelation(cohort: Cohort[FmriModel]) -> Cohort[FmriModel]:
    def estimated(run: Run) -> Run:
        return replace(
            run, autocorrelation=estimate_autocorrelation(run, cohort.model.steps_per_scan)
        )

    subjects = (replace(one, runs=tuple(map(estimated, one.runs))) for one in cohort.subjects)
    return replace(cohort, subjects=tuple(subjects))
