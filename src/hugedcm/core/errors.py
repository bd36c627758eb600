"""The error that users are meant to read."""

from collections.abc import Iterator
from contextlib import contextmanager


class InputError(Exception):
    """Something in the user's files is wrong. Each problem names its file and its cause."""

    def __init__(self, *problems: str) -> None:
        super().__init__("\n".join(problems))
        self.problems = problems


class Problems:
    """Gathers input errors, so that one run reports them all."""

    def __init__(self) -> None:
        self.found: list[str] = []

    @contextmanager
    def gather(self, about: str = "") -> Iterator[None]:
        """Record an `InputError` from the block, under `about` (a subject, say), and go on."""
        try:
            yield
        except InputError as error:
            self.found += [f"{about}: {text}" if about else text for text in error.problems]

    def raise_any(self) -> None:
        if self.found:
            raise InputError(*dict.fromkeys(self.found))
