"""Sharing short pieces of compiled work among threads."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


class Team:
    """The calling thread and its helpers, who each take the next item until none is left.

    An executor's own `map` wakes the caller after every item, which costs a good part of one.
    """

    def __init__(self, threads: int) -> None:
        self._helpers = threads - 1
        self._pool = ThreadPoolExecutor(max(1, self._helpers))  # Starts no thread until asked.

    def map(self, work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
        results: dict[int, Result] = {}
        waiting = list(enumerate(items))

        def take_turns() -> None:
            while True:
                try:
                    number, item = waiting.pop()
                except IndexError:
                    return
                results[number] = work(item)

        helping = [self._pool.submit(take_turns) for _ in range(min(self._helpers, len(items) - 1))]
        try:
            take_turns()
        finally:
            waiting.clear()
        for helper in helping:
            helper.result()
        return [results[number] for number in range(len(items))]
