"""Time and peak memory of PEB at 60 and 600 subjects, and the time of what builds on it.

Times are the least process time of several runs on one thread. Memory is traced in another run.
"""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from hugedcm.core.arrays import Array
from hugedcm.group import fit_peb
from hugedcm.group.comparison import compare_joint
from hugedcm.group.prediction import leave_one_out
from hugedcm.group.search import search_models

PARAMETERS = 24
COVARIATES = 5
SUBJECTS = (60, 600)


def cohort(subjects: int) -> tuple[Array, Array, Array, Array, Array]:
    """Exact posteriors of linear models, with a quarter of the group effects present."""
    rng = np.random.default_rng(0)
    shape = (COVARIATES, PARAMETERS)
    effects = rng.normal(0, 0.5, shape) * (rng.random(shape) < 0.25)
    design = np.column_stack([np.ones(subjects), rng.normal(size=(subjects, COVARIATES - 1))])
    values = design @ effects + rng.normal(0, 0.3, (subjects, PARAMETERS))
    regressors = rng.normal(size=(subjects, 40, PARAMETERS))
    data = regressors @ values[..., None] + rng.normal(size=(subjects, 40, 1))
    covariances = np.linalg.inv(regressors.mT @ regressors + np.eye(PARAMETERS))
    means = (covariances @ regressors.mT @ data)[..., 0]
    return means, covariances, np.zeros(PARAMETERS), np.eye(PARAMETERS), design


def seconds(task: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        task()
        times.append(time.process_time() - start)
    return min(times)


def peak_megabytes(task: Callable[[], object]) -> float:
    tracemalloc.start()
    task()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    print(f"{PARAMETERS} parameters, {COVARIATES} covariates")
    print(f"{'components':<12}{'subjects':>9}{'seconds':>9}{'peak MB':>9}{'iterations':>12}")
    for components in ("single", "all"):
        costs = []
        for subjects in SUBJECTS:
            task = partial(fit_peb, *cohort(subjects), components)
            elapsed, peak = seconds(task, 5), peak_megabytes(task)
            costs.append((elapsed, peak))
            print(
                f"{components:<12}{subjects:>9}{elapsed:>9.3f}{peak:>9.1f}{task().iterations:>12}"
            )
        time_ratio, memory_ratio = np.divide(costs[1], costs[0])
        print(f"{components:<12}{'ratio':>9}{time_ratio:>9.1f}{memory_ratio:>9.1f}")

    arguments = cohort(SUBJECTS[0])
    peb = fit_peb(*arguments)
    models = np.random.default_rng(0).random((28, PARAMETERS)) < 0.5
    tasks: dict[str, Callable[[], object]] = {
        "leave-one-out, 8 parameters": partial(leave_one_out, *arguments, parameters=range(8)),
        "leave-one-out, all parameters": partial(leave_one_out, *arguments),
        "search over all effects": partial(search_models, peb.prior, peb.posterior),
        "joint space of 28 x 28 models": partial(compare_joint, peb, models),
    }
    print(f"\n{SUBJECTS[0]} subjects")
    for name, other in tasks.items():
        print(f"{name:<32}{seconds(other, 2):>7.3f} s")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
