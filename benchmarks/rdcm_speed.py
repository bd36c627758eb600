"""Regression DCM against plain NumPy loops, and its cost as the cohort grows, in CPU time."""

import logging
import time

from measuring import SHARED, show  # isort: skip

import numpy as np
import plain_rdcm

from hugedcm.checks.verdicts import fit_study, judged
from hugedcm.models.rdcm import toolbox
from hugedcm.models.rdcm.ridge import fit_ridge
from hugedcm.models.rdcm.sparse import fit_sparse


def cpu_time(work, repeats=1):
    """The least, and the result."""
    times = []
    for _ in range(repeats):
        start, result = time.process_time(), work()
        times.append(time.process_time() - start)
    return min(times), result


def compare(name, given, ours, plain, is_alike):
    """Both include the Fourier transforms and the filter, which are ours in either case."""

    def regression():
        options = (5.0, True) if "u" in given else ()
        return toolbox.regression(given["y"], float(given["tr"]), given.get("u"), *options)

    quick, found = cpu_time(lambda: ours(regression()), 5)
    slow, (means, _) = cpu_time(lambda: plain(regression()), 2 if is_alike else 1)
    assert not is_alike or np.allclose(found.mean, means, atol=1e-3)
    show(name, f"{1e3 * quick:.0f} ms against {1e3 * slow:.0f} ms: {slow / quick:.0f} times")


def reference(name):
    with np.load(SHARED / "reference" / "rdcm" / f"{name}.npz") as file:
        return {key: np.real(file[key]) for key in ("y", "tr", "u", "c") if key in file}


def against_plain_loops():
    ridge = np.ones((90, 90), dtype=bool), *toolbox.priors(90, 90)
    works = (lambda data: fit_ridge(data, *ridge)), (lambda data: plain_rdcm.ridge(data, *ridge))
    compare("ridge, 90 regions", reference("rest_cni1_large"), *works, is_alike=True)

    given, priors = reference("tutorial"), toolbox.priors(50, 76)
    certain = np.hstack([np.eye(50), given["c"], np.zeros((50, 1))]) > 0
    optional = ~certain & (np.arange(76) < 50)
    chances = np.where(certain, 1.0, 0.15 * optional)
    for restarts, seed in (1, None), (10, 0):
        random = None if seed is None else np.random.default_rng(seed)
        compare(
            f"sparse, tutorial, {'fixed order' if seed is None else f'{restarts} restarts'}",
            given,
            lambda data, n=restarts, s=seed: fit_sparse(
                data, certain, optional, *priors, [0.15], n, s
            ),
            lambda data, n=restarts, r=random: plain_rdcm.sparse(data, chances, *priors, n, r),
            is_alike=seed is None,
        )


def with_more_subjects():
    """From the children's series to the verdict, for the first 20 and for all."""
    from rdcm_calibration import recorded, study_of

    def analyse(runs):
        study, cohort = study_of(runs, 2.5)
        return judged(cohort, fit_study(cohort, study), 0, study.inversion.null_draws)

    series = recorded("cni_adhd")[1]
    analyse([run[:, :4] for run in series[:10]])  # Imports and kernels.
    few, many = (cpu_time(lambda n=n: analyse(series[:n]))[0] for n in (20, 200))
    show("20 and 200 children, 90 regions", f"{few:.1f} and {many:.1f} s: {many / few:.1f} times")


if __name__ == "__main__":
    logging.getLogger("hugedcm").setLevel(logging.ERROR)
    if SHARED.exists():
        against_plain_loops()
        with_more_subjects()
    else:
        show("Regression DCM", f"skipped: no {SHARED}")
