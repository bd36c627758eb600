"""What the benchmarks share. Import it first: it keeps BLAS to one thread."""

import multiprocessing
import os
import sys
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

REPOSITORY = Path(__file__).parent.parent
SHARED = REPOSITORY / os.environ.get("HUGEDCM_TEST_DATA", "../shared")
sys.path.append(str(REPOSITORY / "tests"))


def timed(work, clock=time.perf_counter):
    """The seconds that it takes, and its result."""
    start = clock()
    result = work()
    return clock() - start, result


def best_time(work, repeats, clock=time.perf_counter):
    return min(timed(work, clock)[0] for _ in range(repeats))


def race(works, rounds):
    """Each work's best time. They take turns, so that the machine's slow spells hit all alike."""
    times = [[timed(work)[0] for work in works] for _ in range(rounds)]
    return [min(own) for own in zip(*times, strict=True)]


def study_and_cohort(path, **changes):
    from hugedcm.analysis.cohorts import cohort_of
    from hugedcm.study.reading import read_study

    study = read_study(path, changes)
    return study, cohort_of(study)


def reference(name, **changes):
    """The toolbox's cohort of that name, or without the reference data our own draw of it."""
    path = SHARED / "reference" / "huge" / name / "study.yaml"
    if not path.exists():
        path = REPOSITORY / "config" / "studies" / f"{name}.yaml"
    return study_and_cohort(path, **changes)


def scalar_works(cohort, means):
    """A compiled scalar integration for each of some subjects."""
    from scalar_dcm import scalar_integration

    chosen = range(0, len(means), max(1, len(means) // 8))
    return [
        scalar_integration(cohort.model, cohort.subjects[n].runs[0].design, means[n])
        for n in chosen
    ]


def in_new_process(work, *arguments):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(work, arguments)


def show(measure, result):
    print(f"{measure:<58} {result}", flush=True)
