"""The kernel and whole inversions beside the published method, all timed in this one run.

The baseline is compiled scalar Euler with 2P + 1 integrations for each subject and iteration.
"""

from measuring import (
    SHARED,
    race,
    reference,
    scalar_works,
    show,
    study_and_cohort,
    timed,
)

# isort: split
from functools import partial

import numpy as np
from arithmetic import multiply_adds, peak_multiply_adds

from hugedcm.analysis.inversion import inverter_for
from hugedcm.core.lanes import VECTOR_BYTES
from hugedcm.huge.restarts import run_restarts
from hugedcm.models.fmri.likelihood import compile_kernels

TOOLBOX_ITERATIONS = 25  # For the three-region cohort at K = 3.
ROUNDS = 15


def from_scratch(study, cohort, clusters, threads=1):
    inverter = inverter_for(cohort, study.recipe(), threads)
    return run_restarts(cohort, inverter, inverter.fit_shared(), clusters, [1])[1]


def beside_baseline(works, cohort, means, rounds, integrations):
    """The best time of one scalar integration, and of each work.

    The baseline takes its turn in every round, with about so many integrations.
    """
    scalar = scalar_works(cohort, means)
    scalar *= integrations // len(scalar)
    baseline, *times = race([lambda: [work() for work in scalar], *works], rounds)
    return baseline / len(scalar), times


def kernel(study, cohort, means):
    likelihood = inverter_for(cohort, study.recipe()).likelihood
    linearise = partial(likelihood.linearise, np.arange(len(means)), means)
    scalar, (everyone,) = beside_baseline([linearise], cohort, means, 400, integrations=16)
    baseline, ours = scalar * (2 * means.shape[1] + 1), everyone / len(means)
    peak = max(peak_multiply_adds(256), peak_multiply_adds(512))
    rate = multiply_adds(cohort) / ours
    show("Published signal and Jacobian, per subject", f"{baseline * 1e3:.1f} ms")
    show("Ours, with the statistics", f"{ours * 1e3:.3f} ms, {baseline / ours:.0f} x")
    show("  as a share of this processor's multiply-add peak", f"{rate / peak:.0%}")
    show("  in vectors of", f"{VECTOR_BYTES * 8} bits")


def inversions(study, cohort, means):
    inverter = inverter_for(cohort, study.recipe())
    shared = inverter.fit_shared()

    def with_settings(**changes):
        return partial(from_scratch, *reference("three_region", inversion=changes), 3)

    works = {
        "K = 3 from scratch, published": with_settings(scheme="published"),
        "K = 3 from scratch, ascent": with_settings(),
        "K = 3 from scratch, ascent with one shared start": with_settings(shared_starts=1),
        "The first restart of a job, ascent": lambda: inverter.restarts(3, shared)(1),
    }
    scalar, times = beside_baseline(list(works.values()), cohort, means, ROUNDS, integrations=800)
    baseline = scalar * (2 * means.shape[1] + 1) * len(means) * TOOLBOX_ITERATIONS
    show(f"Published inversion, {TOOLBOX_ITERATIONS} iterations", f"{baseline:.1f} s")
    for name, seconds in zip(works, times, strict=True):
        show(name, f"{seconds:.2f} s, {baseline / seconds:.0f} x")
    restart = inverter.restarts(3, shared)
    further = np.mean([timed(partial(restart, number))[0] for number in range(1, 26)][1:])
    show("  each further one", f"{further:.3f} s, {baseline / further:.0f} x")


def threads(name, study, cohort, clusters):
    works = [partial(from_scratch, study, cohort, clusters, count) for count in (1, 2)]
    one, two = race(works, ROUNDS)
    same = "same" if np.array_equal(works[0]().means, works[1]().means) else "DIFFERENT"
    show(f"Two threads against one, {name}", f"{one / two:.2f} x, {same} result")


def real_cohort():
    path = SHARED / "data" / "semantic_laterality" / "study.yaml"
    if not path.exists():
        return show("Real cohort", f"skipped: no {path}")
    study, cohort = study_and_cohort(path, inversion={"scheme": "ascent"})
    invert = partial(from_scratch, study, cohort, 1)
    fit = invert()
    scalar, (seconds,) = beside_baseline([invert], cohort, fit.means, 3, integrations=4000)
    cost = seconds / scalar
    state = "converged" if fit.restart.converged else "NOT converged"
    show("Real cohort, K = 1", f"{seconds:.2f} s, {cost:.0f} scalar integrations, {state}")
    return threads("real cohort", study, cohort, 1)


if __name__ == "__main__":
    compile_kernels()
    three_region, subjects = reference("three_region")
    fitted = from_scratch(three_region, subjects, 3)
    kernel(three_region, subjects, fitted.means)
    inversions(three_region, subjects, fitted.means)
    threads("three regions", three_region, subjects, 3)
    real_cohort()
