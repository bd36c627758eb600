"""CPU time and peak memory of K = 3 from scratch as the cohort grows, each in a process of its own.

Name the cases to run; by default all. The short ones take turns, and keep their best round.
"""

from measuring import REPOSITORY, best_time, in_new_process, show, study_and_cohort, timed

# isort: split
import resource
import sys
import tempfile
from functools import partial
from pathlib import Path
from time import process_time

import numpy as np
from speed import from_scratch

from hugedcm.analysis.inversion import inverter_for
from hugedcm.io.stored.cohort import save_cohort
from hugedcm.models.fmri.likelihood import compile_kernels
from hugedcm.study.reading import read_study
from hugedcm.workflow import resources

STUDY = REPOSITORY / "config" / "studies" / "three_region.yaml"
WORKS = "signal and Jacobian", "published", "ascent"
BASE, ROUNDS = "80-subjects", 3
ONCE = "8000-subjects", "10-regions"


def more_subjects(factor):
    groups = read_study(STUDY).given()["simulation"]["groups"]
    return {
        "simulation": {"groups": [one | {"subjects": one["subjects"] * factor} for one in groups]}
    }


def ten_regions():
    """Each region has connections from seven others: 80 of A, 10 of B and 10 of C."""
    regions = [f"R{n}" for n in range(1, 11)]
    ring = [
        [f"{one} -> {regions[(n + hop) % 10]}" for n, one in enumerate(regions)]
        for hop in range(1, 8)
    ]
    model = {
        "regions": regions,
        "connections": [arrow for arrows in ring for arrow in arrows],
        "driving": {"u1": regions},
        "modulating": {"u2": ring[0]},
    }
    sizes = (40, 0.3, 0.3), (20, 0.6, 0.1), (20, 0.6, -0.2)
    groups = [{"subjects": n, "parameters": {"C": c, "B": b}} for n, c, b in sizes]
    simulation = {"groups": groups, "connectivity_sd": {"A": 0.05}, "stability": "eigenvalue"}
    return {"model": model, "simulation": simulation}


CASES = {
    BASE: dict,
    "800-subjects": lambda: more_subjects(10),
    "2560-scans": lambda: {"simulation": {"scans": 2560}},
    "8000-subjects": lambda: more_subjects(100),
    "10-regions": ten_regions,
}


def requests(cohort, study):
    """The megabytes and minutes that a cluster is asked for: for the shared fit and one restart."""
    with tempfile.TemporaryDirectory() as folder:
        file = f"{folder}/cohort.npz"
        save_cohort(Path(file), cohort)
        work = study.recipe()["settings"]["shared_starts"] + 2
        return resources.memory_mb(file, attempt=1), resources.minutes(file, 1, work)


def measure(case):
    compile_kernels()
    study, cohort = study_and_cohort(STUDY, **CASES[case]())
    published = read_study(STUDY, CASES[case]() | {"inversion": {"scheme": "published"}})
    likelihood = inverter_for(cohort, study.recipe()).likelihood
    linearise = partial(
        likelihood.linearise, np.arange(len(cohort.subjects)), cohort.true_parameters
    )
    times = [best_time(linearise, 3, process_time)]
    # Ten small inversions last as long as one tenfold, and so meet as many slow spells.
    repeats = 10 if case == BASE else 1
    restarts = []
    for chosen in published, study:
        invert = partial(from_scratch, chosen, cohort, 3)
        runs = [timed(invert, process_time) for _ in range(repeats)]
        times.append(np.mean([seconds for seconds, _ in runs]))
        restarts.append(runs[0][1].restart)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return times, restarts, megabytes, requests(cohort, study)


def report(case, rounds, base):
    times = np.min([times for times, *_ in rounds], axis=0)
    _, restarts, megabytes, asked = rounds[-1]
    endings = [
        f", {one.iterations} iterations{', NOT converged' * (not one.converged)}"
        for one in restarts
    ]
    show(case, f"{megabytes:.0f} MB; asks for {asked[0]} MB and {asked[1]} min")
    for work, seconds, first, ending in zip(WORKS, times, base, ["", *endings], strict=True):
        show(f"  {work}", f"{seconds:.3g} s, {seconds / first:.1f} x{ending}")


if __name__ == "__main__":
    names = list(dict.fromkeys([BASE, *(sys.argv[1:] or CASES)]))
    racing = [name for name in names if name not in ONCE]
    turns = [{name: in_new_process(measure, name) for name in racing} for _ in range(ROUNDS)]
    fastest = np.min([turn[BASE][0] for turn in turns], axis=0)
    for name in names:
        rounds = [in_new_process(measure, name)] if name in ONCE else [one[name] for one in turns]
        report(name, rounds, fastest)
