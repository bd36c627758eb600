"""Snakemake's own jobs, watched from outside: how soon they start to iterate, and their memory.

The kernel cache starts empty, so the first compile is timed too. Needs Linux.
"""

from measuring import REPOSITORY, show

# isort: split
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import psutil

RULES = {
    "compile_kernels": None,
    "fit_shared": "fit_shared.log",
    "invert": "invert/K3_restarts_1-10.log",
}


def watch(workflow):
    """For each rule, when its job was first and last seen, and its peak memory in MB."""
    seen = {}
    while workflow.poll() is None:
        with suppress(psutil.Error, OSError, TypeError, IndexError):  # Processes come and go.
            for child in psutil.Process(workflow.pid).children(recursive=True):
                for rule in (rule for rule in RULES if f".{rule}.py" in child.cmdline()[-1]):
                    status = Path(f"/proc/{child.pid}/status").read_text()
                    peak = int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024
                    first, _, most = seen.get(rule, (time.time(), 0, 0))
                    seen[rule] = first, time.time(), max(most, peak)
        time.sleep(0.02)
    return seen


def first_iteration(log):
    line = next(line for line in log.read_text().splitlines() if "iteration 1:" in line)
    return datetime.strptime(line[:23], "%Y-%m-%d %H:%M:%S,%f").timestamp()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-m",
            "snakemake",
            "results/three_region/inversion/K3_restarts_1-10.npz",
        ]
        command += ["--snakefile", REPOSITORY / "Snakefile", "--cores", "1", "--quiet", "all"]
        command += ["--configfile", REPOSITORY / "config" / "studies" / "three_region.yaml"]
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        jobs = watch(subprocess.Popen(command, cwd=folder, env=environment))
        for rule, log in RULES.items():
            start, end, megabytes = jobs[rule]
            if log is None:
                show("The first compile", f"{end - start:.1f} s, {megabytes:.0f} MB")
                continue
            delay = first_iteration(Path(folder, "results/three_region/logs", log)) - start
            show(
                f"Rule {rule}: to the end of its first iteration",
                f"{delay:.2f} s, {megabytes:.0f} MB",
            )
