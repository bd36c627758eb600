"""The fits of `ascent`, and how near estimates come to the truth."""

from pathlib import Path

import numpy as np

from hugedcm.conventions import INTERVAL
from hugedcm.dcm.arrays import Array
from hugedcm.huge.restarts import run_each_k
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.fit import save_batch
from hugedcm.workflow.inverting import inverter_for
from hugedcm.workflow.job import settings_of


def fit_ascent(cohort_file: Path, settings: str, folder: Path) -> None:
    cohort, given = load_stored_cohort(cohort_file), settings_of(settings)
    inverter = inverter_for(cohort, given["recipe"])
    for count, batch in run_each_k(cohort, inverter, given["clusters"], given["restarts"]).items():
        save_batch(folder / f"K{count}.npz", *batch)


def rmse(estimates: Array, truth: Array) -> float:
    return float(np.sqrt(np.mean(np.square(estimates - truth))))


def coverage(means: Array, sds: Array, truth: Array) -> float:
    """The share of true values inside their 95% intervals."""
    return float(np.mean(np.abs(means - truth) <= INTERVAL * sds))
