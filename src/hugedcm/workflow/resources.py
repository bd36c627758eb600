"""What to ask of a cluster for a job, from the size of its cohort."""

import json
import math
import zipfile
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from hugedcm.io.stored.cohort import model_from

# The job, the two Snakemake processes above it on Slurm, and a compile on a new kind of node.
BASE_MB = 1000
BASE_MINUTES = 10
# Several times what docs/performance.md measures, for slower nodes and harder data.
SECONDS_PER_SENSITIVITY_STEP = 2e-8
ITERATIONS = 40


@dataclass(frozen=True)
class Size:
    stored_bytes: int
    statistics_bytes: int  # Of one copy of all subjects' G'G and covariances.
    scratch_bytes: int  # Of one thread's adjoint pass.
    sensitivity_steps: int  # In one pass over the cohort.


@lru_cache(maxsize=64)
def _measure(path: Path, stored_bytes: int, _modified: int) -> Size:
    """From the header alone, since this runs on the login node."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            header = json.loads(str(archive["header"]))
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return Size(stored_bytes, 0, 0, 0)  # The job will say that the file is damaged.
    network, subjects = model_from(header["model"]).network, header["subjects"]
    regions, parameters = len(network.regions), len(network.names)
    # A stored matrix is described as (start, rows, columns).
    runs = [run for subject in subjects for run in subject["runs"]]
    return Size(
        stored_bytes=stored_bytes,
        statistics_bytes=8 * len(subjects) * (regions + 2) * parameters**2,
        scratch_bytes=8 * 32 * max(run["bold"][1] for run in runs) * regions * parameters,
        sensitivity_steps=sum(run["inputs"][1] for run in runs) * regions * parameters,
    )


def size_of(cohort_file: str) -> Size:
    """Raises FileNotFoundError until the cohort exists, which Snakemake takes as "ask later"."""
    status = Path(cohort_file).stat()
    return _measure(Path(cohort_file), status.st_size, status.st_mtime_ns)


def memory_mb(cohort_file: str, attempt: int, threads: int = 1) -> int:
    """Doubles with each retry."""
    size = size_of(cohort_file)
    needed = 3 * size.stored_bytes + 16 * size.statistics_bytes + threads * size.scratch_bytes
    return (BASE_MB + needed // 2**20) * 2 ** (attempt - 1)


def minutes(cohort_file: str, attempt: int, inversions: float = 1) -> int:
    """For the work of so many inversions. Doubles with each retry."""
    seconds = size_of(cohort_file).sensitivity_steps * SECONDS_PER_SENSITIVITY_STEP * ITERATIONS
    return (BASE_MINUTES + math.ceil(seconds * inversions / 60)) * 2 ** (attempt - 1)
