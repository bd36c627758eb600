"""What to ask of a cluster for a job, from the size of its cohort."""

import math
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from hugedcm.io.stored_cohort import load_stored_cohort

BASE_MB = 600
BASE_MINUTES = 10
# About five times what docs/performance.md measures, for slower nodes and harder data.
SECONDS_PER_SENSITIVITY_STEP = 6e-8
ITERATIONS = 40


@dataclass(frozen=True)
class Size:
    stored_bytes: int
    statistics_bytes: int  # Of one copy of all subjects' G'G and covariances.
    scratch_bytes: int  # Of one thread's adjoint pass.
    sensitivity_steps: int  # In one pass over the cohort.


@lru_cache(maxsize=64)
def _measure(path: Path, stored_bytes: int, _modified: int) -> Size:
    cohort = load_stored_cohort(path)
    network = cohort.model.network
    regions, parameters = len(network.regions), len(network.names)
    runs = [run.design for subject in cohort.subjects for run in subject.runs]
    return Size(
        stored_bytes=stored_bytes,
        statistics_bytes=8 * len(cohort.subjects) * (regions + 2) * parameters**2,
        scratch_bytes=8 * 8 * 10 * max(run.scans for run in runs) * regions * parameters,
        sensitivity_steps=sum(len(run.inputs) for run in runs) * regions * parameters,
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
