"""Whole analyses of a cohort within one job, and how near they come to the truth."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hugedcm.dcm.arrays import Array
from hugedcm.dcm.model import Cohort
from hugedcm.huge.fit import Fit, Restart
from hugedcm.huge.restarts import run_each_k
from hugedcm.io.stored_cohort import load_stored_cohort
from hugedcm.io.stored_fit import save_batch
from hugedcm.workflow.inverting import inverter_for
from hugedcm.workflow.job import settings_of

NORMAL_95 = 1.959964


def fit_each_k(
    cohort: Cohort, recipe: dict[str, Any], clusters: Sequence[int], restarts: int
) -> dict[int, tuple[list[Restart], Fit]]:
    """What the rules `fit_shared`, `invert` and `select_restart` give: restarts, and the best."""
    return run_each_k(cohort, inverter_for(cohort, recipe), clusters, restarts)


def fit_ascent(cohort_file: Path, settings: str, folder: Path) -> None:
    for count, batch in fit_each_k(
        load_stored_cohort(cohort_file), **settings_of(settings)
    ).items():
        save_batch(folder / f"K{count}.npz", *batch)


def rmse(estimates: Array, truth: Array) -> float:
    return float(np.sqrt(np.mean(np.square(estimates - truth))))


def coverage(means: Array, sds: Array, truth: Array) -> float:
    """The share of true values inside their 95% intervals."""
    return float(np.mean(np.abs(means - truth) <= NORMAL_95 * sds))
