"""The study that is run in every way, and how its results are compared."""

import os
import re
import subprocess

import pytest
from running import TINY, write_study

TABLES = "tiny/model_selection.tsv"  # Every other table is made on the way to it.
EVENTS = "onset\tduration\ttrial_type\n" + "".join(f"{t}\t16\tu\n" for t in (10, 50, 90, 130))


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
