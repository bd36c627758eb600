"""The cluster profiles, on real Slurm and Grid Engine, and on detached processes."""

import json
import re
import sys
from pathlib import Path

import pytest
from deployment.studies import (
    TABLES,
    assert_same_tables,
    output_of,
    require_grid_engine,
    require_slurm,
    stand_in_pbs,
    write_tiny,
)
from running import hugedcm

from hugedcm.workflow import resources

HERE = Path(__file__).parent


def asked_by_two_selections(reference, attempt=1):
    """Side by side, their memory adds up and their time does not."""
    cohort = str(reference / "tiny" / "cohort.npz")
    return 2 * resources.memory_mb(cohort, attempt), resources.minutes(cohort, attempt, 0.2)


@pytest.mark.slow
def test_slurm(reference, tmp_path, tmp_path_factory):
    require_slurm()
    node = tmp_path_factory.mktemp("slurm")  # Short, since it holds a socket.
    run = [sys.executable, "-m", "hugedcm", "run", write_tiny(tmp_path), "--out", tmp_path]
    options = ["--profile", "slurm", "--", TABLES, "--slurm-init-seconds-before-status-checks", 7]
    output_of("bash", HERE / "with_slurm.sh", node, "timeout", 1200, *run, *options)
    assert_same_tables(tmp_path, reference)

    jobs = [line.split("|") for line in (node / "jobs.txt").read_text().splitlines()]
    assert {state for _, state, *_ in jobs} == {"COMPLETED"}
    names = [
        re.search("compile|simulate|shared|invert|summarise|select_model|$", job[0])[0]
        for job in jobs
    ]
    # One job selects for both K. The verdict simulates cohorts, so it is submitted too.
    assert names == [
        "compile",
        "simulate",
        "shared",
        "invert",
        "invert",
        "summarise",
        "select_model",
    ]
    assert [int(job[2]) for job in jobs] == [1, 1, 2, 1, 1, 2, 1]
    megabytes, minutes = asked_by_two_selections(reference)
    assert jobs[-2][3:] == [f"{megabytes}M", f"{minutes}:00"]
    for log in (tmp_path / "tiny" / "logs").rglob("*.log"):
        assert f"threads: {2 if log.stem == 'fit_shared' else 1}\n" in log.read_text()


def on_grid_engine(folder, out, *options, **expected):
    (cell := folder / "cell").mkdir()
    run = [sys.executable, "-m", "hugedcm", "run", write_tiny(folder), "--out", out]
    run += ["--profile", "generic", "--", TABLES, "--seconds-between-status-checks", 2, *options]
    return output_of("bash", HERE / "with_sge.sh", cell, "timeout", 1200, *run, **expected)


@pytest.mark.slow
def test_grid_engine(reference, tmp_path):
    require_grid_engine()
    out = tmp_path / "a, b: $HOME"  # Each means something in a path that qsub is given.
    on_grid_engine(tmp_path, out)
    assert_same_tables(out, reference)
    accounts = (tmp_path / "cell" / "jobs.txt").read_text()
    assert re.findall(r"(?m)^slots +(\d)", accounts) == list("1121121")
    assert set(re.findall(r"(?m)^(?:failed|exit_status) +(\d+)", accounts)) == {"0"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-pe absent {threads}", 'parallel environment "absent" does not exist'),
        ("-wd /absent", "could not start a job: can't chdir to /absent"),
    ],
    ids=["refused", "stuck in the queue"],
)
def test_grid_engine_s_reason_is_given_once(tmp_path, monkeypatch, options, cause):
    require_grid_engine()
    monkeypatch.setenv("HUGEDCM_SUBMIT_OPTIONS", options)
    output = on_grid_engine(tmp_path, tmp_path, "--retries", 1, succeeds=False)
    assert output.count(cause) == output.count("error:") == 1


@pytest.mark.slow
def test_generic_profile_retries_a_killed_group_with_more(reference, tmp_path, monkeypatch):
    stand_in_pbs(commands := tmp_path / "bin", monkeypatch)
    options = ["--profile", "generic", "--", TABLES, "--seconds-between-status-checks", 1]
    hugedcm("run", write_tiny(tmp_path), "--out", tmp_path / "my results", *options)
    assert_same_tables(tmp_path / "my results", reference)

    jobs = [json.loads(line) for line in (commands / "jobs.jsonl").read_text().splitlines()]
    assert len(jobs) == 8
    assert "select_model" in jobs[-1]["job"]
    for attempt, job in enumerate(jobs[-3:-1], start=1):
        megabytes, minutes = asked_by_two_selections(reference, attempt)
        assert f"select=1:ncpus=2:mem={megabytes}mb" in job["arguments"]
        assert f"walltime=00:{minutes}:00" in job["arguments"]
        assert re.search(r"--cores '?2\b", job["job"])


def test_a_profile_without_its_scheduler_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    options = ["--out", tmp_path, "--profile", "slurm"]
    assert "no sbatch" in hugedcm("run", write_tiny(tmp_path), *options, succeeds=False)
