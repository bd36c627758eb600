"""Progress on standard error: a bar on a terminal, and a line now and then elsewhere."""

import math
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from hugedcm.terminal.messages import printable, say
from hugedcm.terminal.progress import Progress, Status

SECONDS_BETWEEN_DRAWS = 0.25
SECONDS_BEFORE_NEW_STAGE = 5.0
# Within a stage, the wait for the next line doubles from the first of these to the second.
SECONDS_BETWEEN_LINES = 60.0, 900.0


def time_left(seconds: float) -> str:
    """No more exact than the estimate is."""
    if seconds <= 55:
        return f"about {5 * max(1, math.ceil(seconds / 5))} s left"
    if seconds < 90 * 60:
        return f"about {round(seconds / 60)} min left"
    return f"about {seconds / 3600:.1f} h left"


def _figures(status: Status) -> list[str]:
    words = [f"{status.done}/{status.total} jobs"] * bool(status.total)
    words += [f"{status.failed} failed"] * bool(status.failed)
    return words + ([] if status.seconds_left is None else [time_left(status.seconds_left)])


class Lines:
    """A line for each stage that lasts, and ever fewer within one."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._last, self._wait = clock, clock(), SECONDS_BETWEEN_LINES[0]
        self._named: set[str] = set()

    def show(self, status: Status) -> None:
        is_new = status.stage not in self._named
        if self._clock() - self._last < (SECONDS_BEFORE_NEW_STAGE if is_new else self._wait):
            return
        shortest, longest = SECONDS_BETWEEN_LINES
        self._last, self._wait = self._clock(), shortest if is_new else min(2 * self._wait, longest)
        self._named.add(status.stage)
        words = ", ".join(filter(None, [*_figures(status), status.detail]))
        say(f"{status.stage}: {words}" if words else status.stage, sys.stderr)

    def close(self) -> None:
        """Lines stay."""


class Bar:
    """One line that is redrawn, and wiped at the end."""

    def __init__(self, console: Console) -> None:
        self._live = Live(console=console, auto_refresh=False, transient=True)

    def show(self, status: Status) -> None:
        row = Table.grid(padding=(0, 1), expand=True)
        row.add_column(width=min(20, self._live.console.width // 5))
        row.add_column(ratio=1, no_wrap=True, overflow="crop")
        row.add_column(no_wrap=True, overflow="crop")
        row.add_row(
            ProgressBar(total=1, completed=status.share, pulse=not status.total),
            Text(printable(": ".join(filter(None, [status.stage, status.detail])))),
            Text(", ".join(_figures(status))),
        )
        self._live.start()
        self._live.update(row, refresh=True)

    def close(self) -> None:
        self._live.stop()


@contextmanager
def showing(progress: Progress) -> Iterator[None]:
    """Show the progress while the block runs, from the moment that it has a stage."""
    console, ended = Console(stderr=True), threading.Event()
    display = Bar(console) if sys.stderr.isatty() and console.is_interactive else Lines()

    def keep_showing() -> None:
        while not ended.wait(SECONDS_BETWEEN_DRAWS):
            if (status := progress.status()).stage:
                display.show(status)

    thread = threading.Thread(target=keep_showing, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
        display.close()
