"""Finished jobs leave no timers behind, and the limit on jobs a second still lets all run."""

import subprocess
import sys

SNAKEFILE = """
import threading
from hugedcm.workflow.wakeups import keep_one_timer

keep_one_timer()

def count(wildcards, input):
    return sum(isinstance(thread, threading.Timer) for thread in threading.enumerate())

rule last:
    input: expand("{number}.txt", number=range(24))
    output: "timers"
    params: timers=count
    shell: "echo {params.timers} > {output}"

rule short:
    output: "{number}.txt"
    shell: "touch {output}"
"""


def test_one_timer_serves_many_jobs(tmp_path):
    (tmp_path / "Snakefile").write_text(SNAKEFILE)
    options = ["--cores", "1", "--scheduler", "greedy", "--max-jobs-per-timespan", "10/1s"]
    command = [sys.executable, "-m", "snakemake", *options]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, timeout=300)
    assert int((tmp_path / "timers").read_text()) <= 2  # The old one may be about to ring.
