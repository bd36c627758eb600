"""Keeping Snakemake's scheduler asleep while it has nothing to do.

Whenever the scheduler wakes, it sets a timer to wake it again. So each finished job starts a chain
of timers that never ends, and after a few hundred jobs they keep a quarter of a core busy.
"""

import time
from contextlib import suppress
from functools import cache
from importlib import import_module
from typing import Any

from hugedcm.workflow.wrapping import wrap

_CLOCK_SLACK = 0.05  # Seconds by which a timer may seem to ring early.
_due: dict[tuple[int, float], float] = {}


@cache
def keep_one_timer() -> None:
    """The Snakefile calls this. Under a Snakemake without such timers it does nothing."""
    for module in "snakemake.scheduling.job_scheduler", "snakemake.scheduler":
        with suppress(ImportError, AttributeError):
            wrap(import_module(module).JobScheduler, "_schedule_reevalutation", _unless_pending)


def _unless_pending(set_timer: Any, scheduler: Any, delay: float) -> None:
    now, key = time.monotonic(), (id(scheduler), delay)
    if now >= _due.get(key, now) - _CLOCK_SLACK:
        _due[key] = now + delay
        set_timer(scheduler, delay)
