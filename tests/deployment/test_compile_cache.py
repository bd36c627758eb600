"""The compile cache, on a kernel that is quick to compile."""

import os
import subprocess
import sys

import pytest

JOB = """
import sys
import numpy as np
from hugedcm.core.compilation import kernel

@kernel
def double(values):
    for n in range(len(values)):
        values[n] *= 2

for kind in sys.argv[1:]:
    values = np.arange(5, dtype=kind)
    double(values)
    assert values.tolist() == [0, 2, 4, 6, 8]
print(sum(double.stats.cache_misses.values()))
"""


@pytest.fixture
def start(tmp_path):
    (tmp_path / "job.py").write_text(JOB)

    def start_job(*kinds, **variables):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")} | variables
        command = [sys.executable, tmp_path / "job.py", *kinds]
        return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)

    return start_job


def compiles(job):
    output, _ = job.communicate()
    assert job.returncode == 0
    return int(output)


def test_concurrent_jobs_keep_each_others_kernels(start):
    jobs = [start(kind) for kind in ("float64", "float64", "int32")]
    assert sum(map(compiles, jobs)) >= 2
    assert compiles(start("float64", "int32")) == 0


def test_damaged_files_are_compiled_again(start, tmp_path):
    kinds = ("float64", "float32", "int32")
    assert compiles(start(*kinds)) == 3
    emptied, cut, altered = (file for file in (tmp_path / "cache").rglob("*") if file.is_file())
    emptied.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:1000])
    content = bytearray(altered.read_bytes())
    content[len(content) // 2] ^= 1
    altered.write_bytes(content)
    assert compiles(start(*kinds)) == 3
    assert compiles(start(*kinds)) == 0


def test_each_kind_of_processor_compiles_once(start):
    nodes = [{}, {"NUMBA_CPU_NAME": "generic"}]
    assert [compiles(start("float64", **node)) for node in nodes * 2] == [1, 1, 0, 0]
