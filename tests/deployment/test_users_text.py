"""Ids, names, folders and the user's own scripts are never run, under any executor."""

import shutil
import sys
from pathlib import Path

import pytest
from deployment.studies import (
    output_of,
    require_slurm,
    stand_in_pbs,
    write_image_study,
)
from running import hugedcm, rows

HERE = Path(__file__).parent
# Whatever is run leaves a file named RAN.
STEMS = {
    "o'b$(touch RAN) \"`touch RAN`;é": "o'b$(touch RAN) \"`touch RAN`;é",
    "'x, {y} 5%j\\'": "'x, %7By%7D 5%25j%5C'",
}
NAME = "-'$(touch RAN)', \"`touch RAN`\""
OUT = 'o\'$(touch RAN) "`touch RAN`" 5%s'
TABLES = {one: f"./{NAME}/timeseries/rois/{stem}.tsv" for one, stem in STEMS.items()}
SCRIPT = "open('RAN', 'w').close()\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    """The arguments that extract the awkward study's regions. Nothing may have run afterwards."""
    monkeypatch.chdir(tmp_path)
    study = write_image_study(tmp_path / "{in} $(touch RAN)", STEMS, name=NAME)
    for folder in (tmp_path, tmp_path / OUT):
        (profile := folder / "profiles" / "default").mkdir(parents=True)
        (profile / "config.yaml").write_text(f"__use_yte__: true\ncores: ?{SCRIPT}")
        (folder / "random.py").write_text(SCRIPT)
    yield lambda *options: ["run", study, "--out", OUT, *options, "--", *TABLES.values()]
    assert not list(tmp_path.rglob("RAN"))


def assert_ids_arrived_whole():
    for one, table in TABLES.items():
        assert {row["participant_id"] for row in rows(Path(OUT, table))} == {one}


def test_locally(run):
    hugedcm(*run("--cores", 1))
    assert_ids_arrived_whole()


@pytest.mark.slow
def test_on_slurm(run, tmp_path_factory):
    require_slurm()
    command = [sys.executable, "-m", "hugedcm", *run("--profile", "slurm")]
    command += ["--retries", 0, "--slurm-init-seconds-before-status-checks", 5]
    node = tmp_path_factory.mktemp("slurm")
    output_of("bash", HERE / "with_slurm.sh", node, "timeout", 600, *command)
    assert_ids_arrived_whole()


@pytest.mark.slow
def test_with_the_generic_profile(run, tmp_path, monkeypatch):
    stand_in_pbs(tmp_path / "bin", monkeypatch)
    hugedcm(*run("--profile", "generic"), "--retries", 0, "--seconds-between-status-checks", 1)
    assert_ids_arrived_whole()


def test_job_arrays_refuse_what_they_would_run(run, tmp_path, monkeypatch):
    (commands := tmp_path / "bin").mkdir()
    for name in ("sbatch", "squeue", "sacct", "sinfo", "scancel", "scontrol", "sacctmgr"):
        (commands / name).symlink_to(shutil.which("false" if name == "sbatch" else "true"))
    monkeypatch.setenv("PATH", f"{commands}:/usr/bin:/bin")
    command = [sys.executable, "-m", "hugedcm", *run("--profile", "slurm")]
    command += ["--slurm-array-jobs", "all", "--slurm-init-seconds-before-status-checks", 1]
    output = output_of(*command, succeeds=False, timeout=300)
    assert "a shell might act on" in output
