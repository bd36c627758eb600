"""The fits of `ascent`, and how near estimates come to the truth."""

import json
from pathlib import Path

import numpy as np

from hugedcm.analysis.inversion import inverter_for
from hugedcm.core.arrays import Array
from hugedcm.core.conventions import INTERVAL
from hugedcm.huge.restarts import run_each_k
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.fit import save_batch


def fit_ascent(cohort_file: Path, settings: str, folder: Path) -> None:
    cohort, given = load_stored_cohort(cohort_file), json.loads(settings)
    inverter = inverter_for(cohort, given["recipe"])
    for count, batch in run_each_k(cohort, inverter, given["clusters"], given["restarts"]).items():
        save_batch(folder / f"K{count}.npz", *batch)


def rmse(estimates: Array, truth: Array) -> float:
    return float(np.sqrt(np.mean(np.square(estimates - truth))))


def coverage(means: Array, sds: Array, truth: Array) -> float:
    """The share of true values inside their 95% intervals."""
    return float(np.mean(np.abs(means - truth) <= INTERVAL * sds))
