"""Time and peak memory of one K = 3 inversion as the cohort grows, each in a process of its own.

Name the cases to run; by default all.
"""

from measuring import REPOSITORY, show, study_and_cohort, timed

# isort: split
import multiprocessing
import resource
import sys

from speed import from_scratch

from hugedcm.dcm.likelihood import compile_kernels
from hugedcm.io.study_file import read_study

STUDY = REPOSITORY / "config" / "studies" / "three_region.yaml"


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
    "80-subjects": dict,
    "800-subjects": lambda: more_subjects(10),
    "2560-scans": lambda: {"simulation": {"scans": 2560}},
    "8000-subjects": lambda: more_subjects(100),
    "10-regions": ten_regions,
}


def measure(case):
    compile_kernels()
    study, cohort = study_and_cohort(STUDY, **CASES[case](), inversion={"shared_starts": 1})
    seconds, fit = timed(lambda: from_scratch(study, cohort, 3))
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, fit.restart


if __name__ == "__main__":
    base = None
    for name in dict.fromkeys(["80-subjects", *(sys.argv[1:] or CASES)]):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, megabytes, restart = pool.apply(measure, [name])
        base = base or seconds
        ending = f"{restart.iterations} iterations{', NOT converged' * (not restart.converged)}"
        show(name, f"{seconds:.1f} s, {seconds / base:.1f} x, {megabytes:.0f} MB, {ending}")
