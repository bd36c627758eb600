"""What the workflow costs beyond the fit, in CPU time on one core. Needs Linux or macOS.

jobs.py [--against CHECKOUT] [command | compile | study ...]

CHECKOUT holds another version, which then takes turns with this one. `study` is the whole of
`make study`, and runs only when it is named.
"""

from measuring import REPOSITORY, SHARED, scalar_works, show, study_and_cohort

# isort: split
import argparse
import os
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

REAL = (SHARED / "data" / "semantic_laterality" / "study.yaml").resolve()
# Through the public interface, which every version has. The first fit loads the kernels.
FIT = """
import sys, time, hugedcm
cohort = hugedcm.load(sys.argv[1])
short = {"clusters": 1, "restarts": 1, "shared_starts": 1, "max_iterations": 1, "scheme": "ascent"}
hugedcm.fit(sys.argv[1], cohort, inversion=short)
began = time.process_time()
hugedcm.fit(sys.argv[1], cohort)
print(time.process_time() - began)
"""


def run(checkout, *arguments, **variables):
    """The CPU seconds of Python with these arguments and of all that it starts, and its output."""
    environment = os.environ | {"PYTHONPATH": str(checkout / "src")} | variables
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run(
        [sys.executable, *arguments], cwd=checkout, env=environment, capture_output=True, text=True
    )
    if done.returncode:
        sys.exit(done.stderr)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, done.stdout


def scalar_seconds():
    """Of one scalar integration of a three-region subject."""
    study, cohort = study_and_cohort(REPOSITORY / "config" / "studies" / "three_region.yaml")
    groups, model = study.true_groups(), cohort.model
    resting = dict(zip(model.names, model.resting_parameters, strict=True))
    means = [[*(resting | groups[label]).values()] for label in cohort.labels]
    works = scalar_works(cohort, np.array(means))
    times = []
    for _ in range(11):
        began = time.process_time()
        for work in works * 10:
            work()
        times.append((time.process_time() - began) / (10 * len(works)))
    return np.median(times)


def command(checkout, folder):
    if not REAL.exists():
        return show("The command", f"skipped: no {REAL}")
    snakemake(checkout, f"{folder}/warm", f"{folder}/warm/two_region/cohort.npz")  # It compiles.
    fit = float(run(checkout, "-c", FIT, REAL)[1])
    before = scalar_seconds()
    whole, _ = run(checkout, "-m", "hugedcm", "run", REAL, "--out", folder, "--cores", "1")
    scalar = (before + scalar_seconds()) / 2
    show("`hugedcm run` on the real cohort, and its fit alone", f"{whole:.1f} s, {fit:.1f} s")
    unit = f"scalar integrations of {scalar * 1e3:.2f} ms"
    show("  the difference", f"{(whole - fit) / scalar:.0f} {unit}")
    return show_jobs(Path(folder, "semantic_laterality"))


def show_jobs(folder):
    """The seconds that the logs give, by rule. They leave out the imports of a job's script."""
    seconds = Counter()
    for log in folder.rglob("*.log"):
        if found := re.search(r"([\d.]+) s of processor time", log.read_text()):
            seconds[re.search(r"logs/([a-z_]*[a-z])", log.as_posix())[1]] += float(found[1])
    for rule, total in seconds.most_common():
        show(f"  {rule}", f"{total:.1f} s")


def snakemake(checkout, folder, *targets, **variables):
    options = ["--cores", "1", "--nolock", "--config", f"output={folder}"]
    return run(checkout, "-m", "snakemake", *targets, *options, **variables)[0]


def first_compile(checkout, folder):
    cohort = f"{folder}/two_region/cohort.npz"  # It is simulated, so the kernels come first.
    cold = snakemake(checkout, folder, cohort, NUMBA_CACHE_DIR=folder)
    warm = snakemake(checkout, folder, cohort, "--forceall", NUMBA_CACHE_DIR=folder)
    show("The first compile", f"{cold - warm:.0f} s")


def study(checkout, folder):
    show("`make study`", f"{snakemake(checkout, folder):.0f} s")
    show_jobs(Path(folder))


if __name__ == "__main__":
    measures = {"command": command, "compile": first_compile, "study": study}
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--against", type=Path)
    parser.add_argument("measures", nargs="*", default=["command", "compile"])
    options = parser.parse_args()
    for name in options.measures:
        for checkout in filter(None, [options.against, REPOSITORY]):
            print(checkout)
            with tempfile.TemporaryDirectory() as folder:
                measures[name](checkout.resolve(), folder)
