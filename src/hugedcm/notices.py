"""Gathering warnings, so that sixty of a kind take four lines."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

EXAMPLES = 3


class Notices(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._by_template: dict[str, dict[str, None]] = defaultdict(dict)

    def emit(self, record: logging.LogRecord) -> None:
        self._by_template[record.msg][record.getMessage()] = None

    def all(self) -> tuple[str, ...]:
        return tuple(text for texts in self._by_template.values() for text in texts)

    def brief(self) -> Iterator[str]:
        for texts in self._by_template.values():
            yield from list(texts)[:EXAMPLES]
            if len(texts) > EXAMPLES:
                yield f"... and {len(texts) - EXAMPLES} more like this"


@contextmanager
def noticing() -> Iterator[Notices]:
    """Collect the warnings that the library logs within the block."""
    notices, logger = Notices(), logging.getLogger("hugedcm")
    logger.addHandler(notices)
    try:
        yield notices
    finally:
        logger.removeHandler(notices)
