"""Cohorts drawn from a fit, with the recorded subjects' inputs, nuisance and residuals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from hugedcm.core.arrays import Array, Indices
from hugedcm.huge.fit import Fit
from hugedcm.models.fmri.autocorrelation import with_autocorrelation
from hugedcm.models.fmri.model import Cohort, Run, Subject
from hugedcm.models.fmri.quality import fitted_bold
from hugedcm.models.fmri.simulation import draw_subjects


def replicate(
    cohort: Cohort,
    fit: Fit,
    donors: Indices,
    clusters: Indices,
    random: np.random.Generator,
    shifts: Array | float = 0.0,
) -> Cohort:
    """A new subject for each donor, drawn from the given cluster and labelled with it.

    It has the donor's covariates, runs and residuals. `shifts` (donors, C) move its expectation.
    """
    prior, order = fit.prior, fit.network_order
    shape = fit.restart.clusters, len(cohort.subjects), prior.clustered
    expected = np.broadcast_to(fit.posterior.mixture.centres, shape)[clusters, donors] + shifts
    centres = np.hstack([expected, np.tile(prior.fixed_mean, (len(donors), 1))])[:, order]
    fitted = fitted_bold(cohort.model, cohort.subjects, fit.means)

    subjects, truth = {}, np.empty_like(centres)
    for cluster in np.unique(clusters):
        members = np.flatnonzero(clusters == cluster)
        within = np.linalg.cholesky(fit.posterior.mixture.clusters.covariance[cluster])
        root = block_diag(within, np.diag(np.sqrt(prior.fixed_variance)))[order]
        designs = [[run.design for run in cohort.subjects[n].runs] for n in donors[members]]
        truth[members], signals = draw_subjects(fit.model, designs, centres[members], root, random)
        for n, clean in zip(members, signals, strict=True):
            donor = cohort.subjects[donors[n]]
            runs = _with_residuals(donor.runs, fitted[donors[n]], clean, random)
            subjects[int(n)] = Subject(f"replica-{n + 1}", runs, str(cluster + 1), donor.traits)
    made = Cohort(cohort.model, tuple(subjects[n] for n in range(len(donors))), truth)
    whitened = cohort.subjects[0].runs[0].autocorrelation is not None
    return with_autocorrelation(made) if whitened else made


def _with_residuals(
    runs: Sequence[Run],
    fitted: Sequence[Array],
    clean: Sequence[Array],
    random: np.random.Generator,
) -> tuple[Run, ...]:
    """Rotating residuals in time frees them from the fit, and keeps their spectrum, their tails
    and their correlation between regions."""
    new = []
    for run, old, signal in zip(runs, fitted, clean, strict=True):
        residual = run.adjusted_bold - old
        turned = run.adjust(np.roll(residual, random.integers(len(residual)), axis=0))
        # The nuisance has now been projected out twice; restore what the second time took.
        turned *= np.linalg.norm(residual, axis=0) / np.linalg.norm(turned, axis=0)
        new.append(replace(run, bold=signal + random.choice([-1, 1]) * turned))
    return tuple(new)
