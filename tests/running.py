"""Running the product as users do, and a study small enough to do it often."""

import csv
import os
import subprocess
import sys
from pathlib import Path

import yaml

from hugedcm.io.section import overlay

REPOSITORY = Path(__file__).parent.parent

TINY = {
    "name": "tiny",
    "data": {"tr": 2.0, "te": 0.04},
    "model": {
        "regions": ["R1", "R2"],
        "connections": ["R1 -> R2"],
        "driving": {"u": ["R1"]},
        "steps_per_scan": 8,
    },
    "simulation": {
        "scans": 80,
        "snr": 3,
        "connectivity_sd": 0.03,
        "inputs": {"u": {"onsets": [10], "every": 40, "duration": 16}},
        "groups": [
            {"subjects": 6, "parameters": {"A[R1->R2]": 0.5, "C": 0.6}},
            {"subjects": 6, "parameters": {"A[R1->R2]": -0.4, "C": 0.6}},
        ],
    },
    "inversion": {"clusters": [1, 2], "restarts": 2, "shared_starts": 1, "null_draws": 19},
}


def write_study(path, base=TINY, **changes):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(yaml.safe_dump(overlay(base, changes), sort_keys=False), encoding="utf-8")
    return path


def run(module, *arguments, cwd=None, succeeds=True):
    """The output of `python -m module`, which must end as expected and show no traceback."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    output = done.stdout + done.stderr
    assert (done.returncode == 0) == succeeds, output
    assert "Traceback" not in output, output
    return output


def hugedcm(*arguments, **options):
    return run("hugedcm", *arguments, **options)


def snakemake(folder, *arguments, **options):
    snakefile = REPOSITORY / "Snakefile"
    return run("snakemake", *arguments, "--snakefile", snakefile, cwd=folder, **options)


def rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))
