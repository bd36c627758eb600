import threading

import pytest

from hugedcm.core.threads import Team


def test_all_threads_work_at_once_and_results_keep_their_order():
    meeting = threading.Barrier(3, timeout=60)

    def work(item):
        meeting.wait()
        return item, threading.get_ident()

    items, threads = zip(*Team(3).map(work, range(9)), strict=True)
    assert items == tuple(range(9))
    assert len(set(threads)) == 3


def test_a_helpers_error_reaches_the_caller():
    meeting = threading.Barrier(2, timeout=60)

    def work(_):
        meeting.wait()
        if threading.current_thread() is not caller:
            raise MemoryError

    caller = threading.current_thread()
    with pytest.raises(MemoryError):
        Team(2).map(work, range(2))
