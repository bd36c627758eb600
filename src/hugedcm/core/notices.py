"""Gathering warnings, so that sixty of a kind take four lines."""

import logging
import threading
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

EXAMPLES = 3
_SETTING_ASIDE = threading.RLock()  # Blocks of two threads would restore each other's handlers.


class Notices(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.by_template: dict[str, dict[str, None]] = defaultdict(dict)

    def emit(self, record: logging.LogRecord) -> None:
        self.by_template[record.msg][record.getMessage()] = None

    def add(self, earlier: Mapping[str, Iterable[str]]) -> None:
        """Take in the `by_template` of another job."""
        for template, texts in earlier.items():
            self.by_template[template] |= dict.fromkeys(texts)

    def brief(self) -> Iterator[str]:
        for texts in self.by_template.values():
            yield from list(texts)[:EXAMPLES]
            if len(texts) > EXAMPLES:
                yield f"... and {len(texts) - EXAMPLES} more like this"


class _Relay(logging.Handler):
    """Passes a record to the handlers of `onward`, unless its text is a warning given before."""

    def __init__(self, onward: logging.Logger) -> None:
        super().__init__()
        self._onward, self._given = onward, set[str]()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            if (text := record.getMessage()) in self._given:
                return
            self._given.add(text)
        self._onward.callHandlers(record)


@contextmanager
def warning_once() -> Iterator[None]:
    """Within the block, log each warning once. Runs share files, and some files are read twice."""
    # A logger's filters do not see the records of those below it, so its handlers are set aside.
    logger, onward = logging.getLogger("hugedcm"), logging.Logger("hugedcm")
    with _SETTING_ASIDE:
        onward.parent = logger.parent
        onward.handlers, onward.propagate = logger.handlers, logger.propagate
        logger.handlers, logger.propagate = [_Relay(onward)], False
        try:
            yield
        finally:
            logger.handlers, logger.propagate = onward.handlers, onward.propagate


@contextmanager
def noticing() -> Iterator[Notices]:
    """Collect the warnings that the library logs within the block."""
    notices, logger = Notices(), logging.getLogger("hugedcm")
    logger.addHandler(notices)
    try:
        yield notices
    finally:
        logger.removeHandler(notices)
