"""What surrounds every job: its log, its share of the machine, and its errors."""

import json
import logging
import os
import platform
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from hugedcm.core.errors import InputError
from hugedcm.core.notices import noticing
from hugedcm.workflow import manifests

SECONDS_BETWEEN_SIGNS = 15.0
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class _Heartbeat(logging.Handler):
    """Shows a long job's latest message now and then."""

    def __init__(self, name: str) -> None:
        super().__init__()
        self._name, self._shown = name, time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if time.monotonic() - self._shown > SECONDS_BETWEEN_SIGNS:
            print(f"[{self._name}] {record.getMessage()}", file=sys.stderr, flush=True)
            self._shown = time.monotonic()


def job_name(rule: str, wildcards: Iterable[str]) -> str:
    return " ".join([rule, *wildcards])


def tell(level: str, name: str, texts: Iterable[str], log: str | None = None) -> None:
    """Give a job's warnings or errors, a line each. From a cluster, only the log brings them."""
    lines = "".join(f"{level}: {name}: {' '.join(text.splitlines())}\n" for text in texts)
    print(lines, end="", file=sys.stderr, flush=True)
    if log and lines:
        # A log that cannot be written must not bury the cause.
        with suppress(OSError), Path(log).open("a", encoding="utf-8", errors="replace") as file:
            file.write(lines)


@contextmanager
def job(snakemake: Any) -> Iterator[None]:
    """Log to the rule's file, and end with a plain message on bad input or a full disk."""
    name, log = job_name(snakemake.rule, snakemake.wildcards), snakemake.log[0]
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))  # For libraries yet to load.
    # Slurm's plugin lets a job have the rule's threads, even if `--cores` asked for fewer.
    if (allocated := os.environ.get("SLURM_CPUS_PER_TASK", "")).isdecimal():
        snakemake.threads = min(snakemake.threads, int(allocated))
    # BLAS threads would oversubscribe the job, and make the last digits depend on the cores.
    with threadpool_limits(1), noticing() as notices:
        try:
            with _logging_to(log, name) as logger:
                logger.debug("%s on %s, threads: %d", name, platform.node(), snakemake.threads)
                yield
        except (InputError, FloatingPointError, OSError) as error:
            tell("warning", name, notices.brief(), log)
            tell("error", name, getattr(error, "problems", [str(error)]), log)
            sys.exit(1)
        except Exception as error:
            tell("error", name, [f"unexpected failure ({type(error).__name__}: {error})"], log)
            raise
    tell("warning", name, notices.brief(), log)


@contextmanager
def _logging_to(log: str, name: str) -> Iterator[logging.Logger]:
    """The handlers go when the job ends, since its process may run another."""
    logger, file = logging.getLogger("hugedcm"), logging.FileHandler(log, "w", encoding="utf-8")
    logger.setLevel(logging.DEBUG)
    logging.raiseExceptions = False  # On a full disk, each record would print a traceback.
    file.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    handlers = file, _Heartbeat(name)
    for handler in handlers:
        logger.addHandler(handler)
    try:
        began = time.process_time()
        yield logger
        logger.debug("done, in %.2f s of processor time", time.process_time() - began)
    except InputError:
        raise
    except Exception:
        logger.exception("the job failed")
        raise
    finally:
        for handler in handlers:
            logger.removeHandler(handler)
        with suppress(OSError):
            file.close()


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
