"""What surrounds every job: its log, its share of the machine, and its errors."""

import json
import logging
import os
import platform
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from hugedcm.core.errors import InputError
from hugedcm.core.notices import noticing
from hugedcm.workflow import manifests

SECONDS_BETWEEN_SIGNS = 15.0


class _Heartbeat(logging.Handler):
    """Shows a long job's latest message now and then."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self._name, self._shown = name, time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if time.monotonic() - self._shown > SECONDS_BETWEEN_SIGNS:
            print(f"[{self._name}] {record.getMessage()}", file=sys.stderr, flush=True)
            self._shown = time.monotonic()


@contextmanager
def job(snakemake: Any) -> Iterator[None]:
    """Log to the rule's file, and end with a plain message on bad input or a full disk."""
    name = " ".join([snakemake.rule, *snakemake.wildcards])
    logger = logging.getLogger("hugedcm")
    logger.setLevel(logging.DEBUG)
    for library in ("OMP", "OPENBLAS", "MKL"):  # For those yet to load.
        os.environ[f"{library}_NUM_THREADS"] = "1"
    # Slurm's plugin lets a job have the rule's threads, even if `--cores` asked for fewer.
    if (allocated := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdecimal():
        snakemake.threads = min(snakemake.threads, int(allocated))
    logging.raiseExceptions = False  # A log that cannot be written must not bury the cause.
    try:
        file = logging.FileHandler(snakemake.log[0], mode="w", encoding="utf-8")
        file.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
        logger.addHandler(file)
        logger.addHandler(_Heartbeat(name))
        logger.debug("%s on %s, threads: %d", name, platform.node(), snakemake.threads)
        # BLAS threads would oversubscribe the job, and make the last digits depend on the cores.
        with threadpool_limits(1), noticing() as notices:
            yield
    except (InputError, FloatingPointError, OSError) as error:
        logger.error("%s", error)
        sys.exit(f"error: {name}: {error}")
    except Exception:
        logger.exception("unexpected failure")
        raise
    for text in notices.brief():
        print(f"warning: {name}: {text}", file=sys.stderr)


def as_param(settings: Any) -> str:
    """Settings as one string, which Snakemake compares to see whether a job must run again."""
    # `snakemake --report` puts params into its page as they are.
    return json.dumps(settings, default=str).replace("<", "\\u003c")


def note_of(snakemake: Any) -> str | None:
    return json.loads(snakemake.params.note)


def paths(files: Any) -> list[Path]:
    """A job's inputs or outputs, with the user's files in place of their manifest."""
    given = [Path(files)] if isinstance(files, str) else map(Path, files)
    return [
        file
        for path in given
        for file in (manifests.listed_in(path) if path.suffix == manifests.SUFFIX else [path])
    ]
