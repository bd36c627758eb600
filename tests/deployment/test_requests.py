"""What jobs ask of a scheduler, and how its answers are read."""

import os
import sys
from dataclasses import replace

import pytest
from deployment.studies import output_of, write_tiny

from hugedcm.analysis.cohorts import build
from hugedcm.study.reading import read_study
from hugedcm.workflow import resources, schedulers


def cohort_of(folder, subjects):
    groups = [{"subjects": subjects, "parameters": {"C": 0.6}}]
    study = read_study(write_tiny(folder, simulation={"groups": groups}))
    build(study, folder / "timeseries", folder / "cohort.npz", folder / "runs.tsv")
    return str(folder / "cohort.npz")


def test_requests_grow_with_the_cohort_and_double_on_retry(tmp_path):
    small, large = cohort_of(tmp_path / "small", 4), cohort_of(tmp_path / "large", 200)
    assert resources.cost_of(small).steps == 4 * 80 * 8 * 2 * 9
    assert resources.memory_mb(large, 1) > resources.memory_mb(small, 1)
    assert resources.minutes(large, 1, 50) > resources.minutes(small, 1, 50)
    assert resources.memory_mb(large, 3) == 4 * resources.memory_mb(large, 1)
    assert resources.minutes(large, 3) == 4 * resources.minutes(large, 1)


def test_a_damaged_cohort_is_left_for_the_job_to_report(tmp_path):
    (tmp_path / "cohort.npz").write_bytes(b"PK\x03\x04 and no more")
    assert resources.memory_mb(str(tmp_path / "cohort.npz"), 1) == resources.BASE_MB


def test_a_job_keeps_to_its_allocation(tmp_path):
    script = """
from types import SimpleNamespace
import numpy, threadpoolctl
from hugedcm.workflow.job import job
with job(snakemake := SimpleNamespace(rule="rule", wildcards=[], log=["log"], threads=2)):
    import scipy.linalg, sklearn.cluster
    print(snakemake.threads, {pool["num_threads"] for pool in threadpoolctl.threadpool_info()})
"""
    generous = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2"}
    generous["SLURM_CPUS_PER_TASK"] = "1"
    assert output_of(sys.executable, "-c", script, cwd=tmp_path, env=generous) == "1 {1}\n"


# What each prints: on submission, for a running job, and for one that has ended.
ANSWERS = {
    "PBS": ("71.head", "job_state = R", "qstat: 71.head Job has finished, use -x or -H"),
    "SGE": ("71", "job_number: 71", "Following jobs do not exist: 71"),
    "LSF": ("Job <71> is submitted to default queue <normal>.", "RUN", "EXIT"),
}
REQUESTS = {
    "PBS": "-l select=1:ncpus=2:mem=3001mb -l walltime=01:30:00 -q short",
    "SGE": "-l h_rt=01:30:00,mem_free=1501M -pe smp 2 -q short",
    "LSF": "-n 2 -W 90 -M 3001MB -R span[hosts=1] rusage[mem=3001MB] -q short",
}


@pytest.mark.parametrize("name", REQUESTS)
def test_submit_options(name, monkeypatch):
    monkeypatch.setenv("HUGEDCM_SUBMIT_OPTIONS", "-q short")
    words = schedulers.request(schedulers.SCHEDULERS[name], 2, 3001, 90, "log")
    assert " ".join(words).endswith(REQUESTS[name])


def test_a_site_can_name_its_parallel_environment(monkeypatch):
    monkeypatch.setenv("HUGEDCM_SUBMIT_OPTIONS", "-pe threaded {threads}")
    words = schedulers.request(schedulers.SCHEDULERS["SGE"], 2, 3001, 90, "log")
    assert words[-3:] == ["-pe", "threaded", "2"] and "smp" not in words


@pytest.mark.parametrize("name", ANSWERS)
def test_only_a_job_that_ended_without_an_exit_code_is_taken_as_killed(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    submitted, running, ended = ANSWERS[name]
    scheduler = replace(schedulers.SCHEDULERS[name], submit=f"echo '{submitted}'")
    job = schedulers.submit(scheduler, 1, 100, 1, "job.sh")

    def status(answer, latency=-60):
        monkeypatch.setattr(schedulers, "LATENCY_SECONDS", latency)
        return schedulers.status(replace(scheduler, query=f"echo {answer}"), job)

    assert job.startswith("71")
    for answer in (running, "cannot connect to server", running):
        assert status(answer) == "running"
    assert status(ended, latency=3600) == status(ended, latency=3600) == "running"
    assert status(ended) == "failed"
    for code, verdict in {"0\n": "success", "1\n": "failed"}.items():
        (schedulers.JOBS / job / "exit").write_text(code)
        assert status(ended) == verdict
