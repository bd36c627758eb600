"""A study that is killed, or runs out of disk, ends with the same tables when run again."""

import os
import signal
import subprocess
import sys
import time

import pytest
from deployment.studies import (
    TABLES,
    assert_same_tables,
    can_unshare,
    output_of,
    require,
    results,
    write_tiny,
)
from running import hugedcm

pytestmark = pytest.mark.slow

# Each run is killed as soon as one of the moment's files exists. A scratch file may be too
# short-lived to be seen, and then the result that it becomes stands in for it.
MOMENTS = [
    [".snakemake/log/*"],
    [".logs/compile_kernels_fmri.log"],
    ["tiny/.partial-*.npz", "tiny/cohort.npz"],
    ["tiny/logs/fit_shared.log"],
    ["tiny/inversion/shared.npz"],
    ["tiny/inversion/.partial-*", "tiny/inversion/K*.npz"],
    ["tiny/K*/.partial-*", "tiny/K*/posterior.npz"],
    ["tiny/K*/subjects.tsv"],
    ["tiny/logs/select_model.log"],
    [TABLES],
]


def command(study, out):
    run = [sys.executable, "-m", "hugedcm", "run", study, "--out", out]
    return [*run, "--cores", "1", "--", TABLES]


def assert_nothing_half_written(out, reference):
    kinds = (".tsv", ".npz")
    assert results(out, kinds).items() <= results(reference, kinds).items()


def kill_at(moment, study, out):
    def files():
        return {file for pattern in moment for file in out.glob(pattern)}

    stale = {file for file in files() if file.name.startswith(".partial")}
    with subprocess.Popen(command(study, out), start_new_session=True) as process:
        try:
            deadline = time.monotonic() + 600
            while not files() - stale:
                assert process.poll() is None and time.monotonic() < deadline, moment
                time.sleep(0.0005)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    assert process.returncode == -signal.SIGKILL


def test_ten_kills(reference, tmp_path):
    study, out = write_tiny(tmp_path), tmp_path / "out"
    for moment in MOMENTS:
        kill_at(moment, study, out)
        assert_nothing_half_written(out, reference)
    hugedcm("run", study, "--out", out, "--cores", 1, "--", TABLES)
    assert_same_tables(out, reference)
    assert not list(out.rglob(".partial-*"))


def test_a_full_disk(reference, tmp_path):
    """The study's folder is a tmpfs that holds the cohort, but only some of the fits."""
    require(can_unshare("--mount"), "mounting a tmpfs needs root and unshare")
    study, out = write_tiny(tmp_path), tmp_path / "out"
    out.mkdir()
    script = """
        mount -t tmpfs -o size=160k tmpfs out || exit
        "$@" > full.txt 2>&1 && exit 1
        cp -a out when_full && mount -o remount,size=16m out && "$@" && cp -a out afterwards
    """
    output_of("unshare", "--mount", "sh", "-c", script, "sh", *command(study, out), cwd=tmp_path)
    assert "No space left on device" in (tmp_path / "full.txt").read_text()
    left = results(tmp_path / "when_full", (".tsv", ".npz"))
    assert "tiny/cohort.npz" in left and TABLES not in left
    assert_nothing_half_written(tmp_path / "when_full", reference)
    assert_same_tables(tmp_path / "afterwards", reference)
