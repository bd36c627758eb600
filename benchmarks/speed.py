"""The kernel and whole inversions beside the published method, all timed in this one run.

The baseline is compiled scalar Euler with 2P + 1 integrations for each subject and iteration.
"""

from measuring import (
    SHARED,
    best_time,
    race,
    reference,
    scalar_seconds,
    show,
    study_and_cohort,
    timed,
)

# isort: split
from functools import partial

import numba
import numpy as np

from hugedcm.dcm.compilation import inlined
from hugedcm.dcm.lanes import lane_zeros, load, store
from hugedcm.dcm.likelihood import compile_kernels
from hugedcm.dcm.wiring import wire
from hugedcm.huge.restarts import run_restarts
from hugedcm.workflow.inverting import inverter_for

TOOLBOX_ITERATIONS = 25  # For the three-region cohort at K = 3.
ROUNDS = 8


def from_scratch(study, cohort, clusters, threads=1):
    inverter = inverter_for(cohort, study.recipe(), threads)
    return run_restarts(cohort, inverter, inverter.fit_shared(), clusters, [1])[1]


@inlined
def _multiply_adds(values, rounds):
    factor, term = load(values, (0,)), load(values, (1,))
    a, b, c, d, e = factor + 1, factor + 2, factor + 3, factor + 4, factor + 5
    f, g, h, i, j = factor + 6, factor + 7, factor + 8, factor + 9, factor + 10
    for _ in range(rounds):
        a, b, c, d = a * factor + term, b * factor + term, c * factor + term, d * factor + term
        e, f, g, h = e * factor + term, f * factor + term, g * factor + term, h * factor + term
        i, j = i * factor + term, j * factor + term
    store(values, (2,), a + b + c + d + e + f + g + h + i + j)


def peak_multiply_adds():
    """Double-precision multiply-adds a second: in the kernels' vectors, and in the widest.

    The first is ten independent chains. BLAS' matrix product stands in for wider vectors.
    """
    run, values = numba.njit(lambda v, n: _multiply_adds(v, n)), lane_zeros("float64", 3)
    values[:2] = 0.5
    chains = 10 * values.shape[1] * 10**6 / best_time(lambda: run(values, 10**6), 20)
    left, right = np.ones((2, 1000, 1000))
    return chains, max(chains, 1000**3 / best_time(lambda: left @ right, 20))


def multiply_adds(cohort):
    """Counted from the kernels, for one subject's signal and Jacobian. Padding is left out."""
    network, steps = cohort.model.network, len(cohort.subjects[0].runs[0].design.inputs)
    wiring = wire(cohort.model)
    sources = wiring.edge_source[: wiring.connections] - 1 - len(network.inputs)
    states, transfer, column = 79, 40, 4
    balloons = len(network.regions) * (states + transfer) + column * wiring.reach.sum()
    neurons = len(wiring.edge_source) + wiring.reach[sources].sum() + len(network.couplings)
    return steps * (balloons + neurons)


def kernel(cohort, likelihood, means):
    everyone, integrations = np.arange(len(means)), 2 * means.shape[1] + 1
    baseline = integrations * scalar_seconds(cohort, means)
    ours = best_time(lambda: likelihood.linearise(everyone, means), 100) / len(means)
    baseline = min(baseline, integrations * scalar_seconds(cohort, means))
    narrow, widest = (multiply_adds(cohort) / ours / peak for peak in peak_multiply_adds())
    show("Published signal and Jacobian, per subject", f"{baseline * 1e3:.1f} ms")
    show("Ours, with the statistics", f"{ours * 1e3:.3f} ms, {baseline / ours:.0f} x")
    show("  as a share of this processor's multiply-add peak", f"{widest:.0%}")
    show("  and of its peak in 256-bit vectors", f"{narrow:.0%}")
    return baseline


def inversions(baseline):
    cases = {
        "published": {"scheme": "published"},
        "ascent": {},
        "ascent with one shared start": {"shared_starts": 1},
    }
    studies = [reference("three_region", inversion=changes) for changes in cases.values()]
    times = race([partial(from_scratch, *one, 3) for one in studies], ROUNDS)
    for name, seconds in zip(cases, times, strict=True):
        show(f"K = 3 from scratch, {name}", f"{seconds:.2f} s, {baseline / seconds:.0f} x")

    study, cohort = studies[1]
    inverter = inverter_for(cohort, study.recipe())
    shared = inverter.fit_shared()
    restart = inverter.restarts(3, shared)
    first, *further = (timed(partial(restart, number))[0] for number in range(1, 26))
    first = min(first, best_time(lambda: inverter.restarts(3, shared)(1), ROUNDS))
    show("The first restart of a job, ascent", f"{first:.2f} s, {baseline / first:.0f} x")
    show("  each further one", f"{np.mean(further):.3f} s, {baseline / np.mean(further):.0f} x")


def threads(name, study, cohort, clusters):
    works = [partial(from_scratch, study, cohort, clusters, count) for count in (1, 2)]
    one, two = race(works, ROUNDS)
    same = "same" if np.array_equal(works[0]().means, works[1]().means) else "DIFFERENT"
    show(f"Two threads against one, {name}", f"{one / two:.2f} x, {same} result")


def real_cohort():
    path = SHARED / "data" / "semantic_laterality" / "study.yaml"
    if not path.exists():
        return show("Real cohort", f"skipped: no {path}")
    study, cohort = study_and_cohort(path)
    seconds, fit = timed(lambda: from_scratch(study, cohort, 1))
    cost = seconds / scalar_seconds(cohort, fit.means)
    state = "converged" if fit.restart.converged else "NOT converged"
    show("Real cohort, K = 1", f"{seconds:.2f} s, {cost:.0f} scalar integrations, {state}")
    return threads("real cohort", study, cohort, 1)


if __name__ == "__main__":
    compile_kernels()
    three_region, subjects = reference("three_region")
    fitted = from_scratch(three_region, subjects, 3)
    per_subject = kernel(
        subjects, inverter_for(subjects, three_region.recipe()).likelihood, fitted.means
    )
    whole = per_subject * len(subjects.subjects) * TOOLBOX_ITERATIONS
    show(f"Published inversion, {TOOLBOX_ITERATIONS} iterations at that cost", f"{whole:.1f} s")
    inversions(whole)
    threads("three regions", three_region, subjects, 3)
    real_cohort()
