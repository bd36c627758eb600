import pytest

from hugedcm.terminal.display import Lines, time_left
from hugedcm.terminal.progress import Progress


class Clock:
    now = 0.0

    def __call__(self):
        return self.now


@pytest.mark.parametrize("cores", [1, 4])
def test_equal_jobs_give_the_true_time_left(cores):
    progress = Progress("", clock := Clock())
    progress.plan({"extract": 40})
    for first in range(0, 20, cores):
        for job in range(first, first + cores):
            progress.start(job, "extract")
        assert (progress.status().seconds_left is None) == (first == 0)
        clock.now += 30
        for job in range(first, first + cores):
            progress.end(job)
    status = progress.status()
    assert (status.stage, status.done, status.total) == ("Extracting the regions", 20, 40)
    assert (status.seconds_left, status.share) == (20 * 30 / cores, 0.5)


def time_left_after(rule, seconds):
    progress = Progress("", clock := Clock())
    progress.plan({rule: 1, "invert": 3})
    progress.start(0, rule)
    clock.now += seconds
    progress.end(0)
    return progress.status().seconds_left


def test_a_slow_fit_foretells_slow_ones_but_a_slow_compile_does_not():
    assert time_left_after("fit_shared", 600) > 10 * time_left_after("fit_shared", 6)
    assert time_left_after("compile_kernels", 600) == time_left_after("compile_kernels", 1)


def test_a_job_that_is_tried_again_no_longer_counts_as_failed():
    progress = Progress("")
    progress.plan({"a_new_rule": 1})
    progress.start(7, "a_new_rule")
    progress.end(7, has_failed=True)
    assert progress.status().failed == 1
    progress.start(7, "a_new_rule")
    assert (progress.status().failed, progress.status().stage) == (0, "Running a_new_rule")


def test_a_stage_of_an_hour_takes_a_few_lines(capsys):
    progress, lines = Progress("Sampling", clock := Clock()), Lines(clock)
    for clock.now in range(3600):
        lines.show(progress.status())
    assert capsys.readouterr().err == "Sampling\n" * 7


@pytest.mark.parametrize(("seconds", "words"), [(0, "5 s"), (56, "1 min"), (9000, "2.5 h")])
def test_times_in_words(seconds, words):
    assert time_left(seconds) == f"about {words} left"
