"""The study that is run in every way, and how its results are compared."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import images
import numpy as np
import pytest
from running import TINY, write_study

HERE = Path(__file__).parent
TABLES = "tiny/model_selection.tsv"  # Every other table is made on the way to it.
EVENTS = "onset\tduration\ttrial_type\n" + "".join(f"{t}\t16\tu\n" for t in (10, 50, 90, 130))
IMAGE_STUDY = {
    "data": {
        "bold": "func/{participant_id}.nii",
        "events": "events.tsv",
        "tr": 2,
        "te": 0.03,
        "summary": "mean",
        "rois": {
            "R1": {"center": [3, 0, 3], "radius": 4},
            "R2": {"center": [-6, -6, 0], "radius": 4},
        },
    },
    "model": TINY["model"],
    "inversion": {"scheme": "single_subject"},
}


def write_image_study(folder, ids, **changes):
    (folder / "func").mkdir(parents=True)
    for one in ids:
        images.save(folder / "func" / f"{one}.nii", images.noisy_run(180), dtype=np.float64)
    (folder / "events.tsv").write_text(EVENTS)
    return write_study(folder / "study.yaml", IMAGE_STUDY, **changes)


def write_tiny(folder, **changes):
    """TINY with its events in a file, so that it has an input to change."""
    simulation = {key: one for key, one in TINY["simulation"].items() if key != "inputs"}
    base = TINY | {"simulation": simulation, "data": TINY["data"] | {"events": "events.tsv"}}
    study = write_study(folder / "tiny.yaml", base, **changes)
    if not (folder / "events.tsv").exists():
        (folder / "events.tsv").write_text(EVENTS)
    return study


def results(out, suffixes=(".tsv",)):
    """The bytes of each result that exists."""
    files = [file for file in (out / "tiny").rglob("[!.]*") if file.suffix in suffixes]
    return {str(file.relative_to(out)): file.read_bytes() for file in files}


def assert_same_tables(out, reference):
    assert TABLES in results(reference)
    assert results(out) == results(reference)


def job_counts(output):
    """The jobs of each rule that a run or a dry run lists."""
    table = output.partition("Job stats:")[2].partition("total")[0]
    return {rule: int(count) for rule, count in re.findall(r"(?m)^(\w+) +(\d+)$", table)}


def output_of(*command, succeeds=True, **options):
    done = subprocess.run(
        [*map(str, command)], stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    assert (done.returncode == 0) == succeeds, done.stdout
    return done.stdout


def require(condition, reason):
    if not condition:
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)


def can_unshare(*flags):
    try:
        return subprocess.run(["unshare", *flags, "true"], capture_output=True).returncode == 0
    except FileNotFoundError:
        return False


def require_slurm():
    path = os.environ["PATH"] + ":/usr/sbin:/sbin"
    needed = ["slurmctld", "slurmd", "sbatch", "munged", "ip"]
    missing = [name for name in needed if not shutil.which(name, path=path)]
    require(not missing, f"Slurm is not installed: no {', '.join(missing)}")
    require(can_unshare("--net", "--uts"), "the test's Slurm node needs root and unshare")


def require_grid_engine():
    """CI does without it: a run takes minutes of waiting."""
    if not shutil.which("sge_qmaster", path="/usr/sbin") or not can_unshare("--net", "--uts"):
        pytest.skip("needs root, and Debian's Grid Engine")


def stand_in_pbs(commands, monkeypatch):
    commands.mkdir()
    for name in ("qsub", "qstat"):
        stand_in = f'"{sys.executable}" "{HERE}/stand_in_scheduler.py" "{commands}" {name} "$@"'
        (commands / name).write_text(f"#!/bin/sh\nexec {stand_in}\n")
        (commands / name).chmod(0o755)
    monkeypatch.setenv("PATH", f"{commands}:/usr/bin:/bin")
