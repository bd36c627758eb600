"""Cohorts drawn from a fit, with the recorded subjects' designs and noise."""

from functools import partial

import numpy as np
from scipy.linalg import block_diag

from hugedcm.core.arrays import Array, Indices, times
from hugedcm.core.cohort import Cohort, Subject
from hugedcm.huge.fit import Fit, JointFit

MOST_DRAWS = 200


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
    model, like, fitted = cohort.model, [cohort.subjects[n] for n in donors], fit.fitted[donors]
    covariates = fit.covariates[donors, : len(fit.regressors)]
    regressors = np.column_stack([np.ones(len(donors)), covariates])
    centres, places = fitted.copy(), fit.clustered_positions
    centres[:, places] = times(fit.coefficients[clusters].mT, regressors) + shifts
    order = np.setdiff1d(np.arange(centres.shape[1]), places)
    spread: Array = np.zeros(len(order))
    if isinstance(fit, JointFit):  # Else the parameters that are not clustered stay the donor's.
        order = np.argsort(fit.model_order)[len(places) :]
        centres[:, order], spread = fit.prior.fixed_mean, np.sqrt(fit.prior.fixed_variance)

    subjects, truth = {}, np.empty_like(centres)
    for cluster in np.unique(clusters):
        within, back = fit.within[cluster], np.argsort(np.concatenate([places, order]))
        if within.ndim == 1:
            scale = partial(np.multiply, np.concatenate([within**0.5, spread])[back])
        else:
            scale = partial(
                _correlated, block_diag(np.linalg.cholesky(within), np.diag(spread))[back]
            )
        members = waiting = np.flatnonzero(clusters == cluster).tolist()
        for _ in range(MOST_DRAWS):
            truth[waiting] = centres[waiting] + scale(random.normal(size=truth[waiting].shape))
            if not (waiting := [n for n in waiting if not model.can_simulate(like[n], truth[n])]):
                break
        else:
            raise FloatingPointError(f"{like[waiting[0]].id} was invalid in {MOST_DRAWS} draws")
        for n in members:
            runs = model.simulate(like[n], fitted[n], truth[n], random)
            subjects[n] = Subject(f"simulated-{n + 1}", runs, str(cluster + 1), like[n].traits)
    return Cohort(model, tuple(subjects[n] for n in range(len(donors))), truth)


def _correlated(root: Array, draws: Array) -> Array:
    return draws @ root.T
