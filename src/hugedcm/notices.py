"""Gathering warnings, so that sixty of a kind take four lines."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

EXAMPLES = 3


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


@contextmanager
def noticing() -> Iterator[Notices]:
    """Collect the warnings that the library logs within the block."""
    notices, logger = Notices(), logging.getLogger("hugedcm")
    logger.addHandler(notices)
    try:
        yield notices
    finally:
        logger.removeHandler(notices)
