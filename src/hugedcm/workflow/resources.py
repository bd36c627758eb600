"""What to ask of a cluster for a job, from the size of its cohort."""

import json
import math
import zipfile
from functools import lru_cache
from pathlib import Path

import numpy as np

from hugedcm.core.model import Cost

# The job, the two Snakemake processes above it on Slurm, and a compile on a new kind of node.
BASE_MB = 1000
BASE_MINUTES = 10
# Several times what docs/performance.md measures, for slower nodes and harder data.
SECONDS_PER_SENSITIVITY_STEP = 2e-8
ITERATIONS = 40


@lru_cache(maxsize=64)
def _measure(path: Path, _modified: int) -> Cost:
    """From the header alone, since this runs on the login node."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            return Cost(**json.loads(str(archive["header"]))["cost"])
    except (ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return Cost()  # An older file does not say, and the job will tell of a damaged one.


def cost_of(cohort_file: str) -> Cost:
    """Raises FileNotFoundError until the cohort exists, which Snakemake takes as "ask later"."""
    return _measure(Path(cohort_file), Path(cohort_file).stat().st_mtime_ns)


def memory_mb(cohort_file: str, attempt: int, threads: int = 1) -> int:
    """Doubles with each retry."""
    cost, stored = cost_of(cohort_file), Path(cohort_file).stat().st_size
    needed = 3 * stored + 16 * cost.statistics_bytes + threads * cost.thread_bytes
    return (BASE_MB + needed // 2**20) * 2 ** (attempt - 1)


def minutes(cohort_file: str, attempt: int, inversions: float = 1) -> int:
    """For the work of so many inversions. Doubles with each retry."""
    seconds = cost_of(cohort_file).steps * SECONDS_PER_SENSITIVITY_STEP * ITERATIONS
    return (BASE_MINUTES + math.ceil(seconds * inversions / 60)) * 2 ** (attempt - 1)
