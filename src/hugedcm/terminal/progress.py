"""How far a run has come, and how long the rest may take."""

import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from statistics import fmean

# By how a rule's name begins: its stage, and about the seconds that a job of 60 subjects takes.
STAGES = {
    "compile": ("Compiling the model, unless done before", 1.0),
    "simulate": ("Simulating the cohort", 1.0),
    "render": ("Simulating the cohort", 5.0),
    "extract": ("Extracting the regions", 3.0),
    "count_voxels": ("Extracting the regions", 0.2),
    "load": ("Reading the data", 1.0),
    "collect": ("Reading the data", 1.0),
    "record": ("Reading the data", 0.2),
    "fit_subjects": ("Fitting each subject", 6.0),
    "fit_shared": ("Fitting one group", 6.0),
    "invert": ("Looking for subgroups", 1.0),
    "select_restart": ("Looking for subgroups", 0.3),
    "select_model": ("Weighing the evidence", 2.0),
    "run_chain": ("Sampling", 15.0),
    "pool": ("Sampling", 1.0),
    "refit": ("Fitting the named models", 30.0),
    "group": ("Comparing known groups", 1.5),
    "compare": ("Comparing models", 10.0),
    "run_check": ("Checking the answer", 20.0),
    "tabulate": ("Writing tables", 0.2),
    "export": ("Writing tables", 0.5),
    "draw": ("Drawing figures", 1.0),
    "write_report": ("Writing the report", 1.0),
    "all": ("Writing the report", 0.0),
}
# The usual times count for as much as this many seconds of the run's own.
PRIOR_SECONDS = 5.0
# A job that is overdue is taken to need this share of its time so far again.
OVERRUN = 0.3


def stage_of(rule: str) -> tuple[str, float]:
    known = (one for start, one in STAGES.items() if rule.startswith(start))
    return next(known, (f"Running {rule}", 1.0))


@dataclass(frozen=True)
class Status:
    stage: str
    detail: str
    done: int
    total: int
    failed: int
    share: float  # Of the time, and never less than before.
    seconds_left: float | None


class Progress:
    """One thread may tell it of jobs while another asks for the status."""

    def __init__(self, stage: str, clock: Callable[[], float] = time.monotonic) -> None:
        self.detail = ""  # The latest word from a job.
        self._stage, self._clock, self._lock = stage, clock, threading.Lock()
        self._left = Counter[str]()  # Jobs by rule, with those that are running.
        self._running: dict[int, tuple[str, float]] = {}  # The rule, and when it began.
        self._taken: dict[str, list[float]] = defaultdict(list)
        self._failed: set[int] = set()
        self._share, self._width = 0.0, 1

    def plan(self, left: Mapping[str, int]) -> None:
        with self._lock:
            self._left = Counter(left)

    def start(self, job: int, rule: str) -> None:
        with self._lock:
            self._running[job] = rule, self._clock()
            self._failed.discard(job)
            self._width = max(self._width, len(self._running))
            self._name_stage()

    def end(self, job: int, has_failed: bool = False) -> None:
        with self._lock:
            if job not in self._running:
                return
            rule, began = self._running.pop(job)
            if has_failed:
                self._failed.add(job)
            else:
                self._taken[rule].append(self._clock() - began)
                self._left -= Counter([rule])
            self.detail = ""
            self._name_stage()

    def _name_stage(self) -> None:
        """After the running job that usually takes longest."""
        if stages := [stage_of(rule) for rule, _ in self._running.values()]:
            self._stage = max(stages, key=lambda one: one[1])[0]

    def status(self) -> Status:
        with self._lock:
            now, done = self._clock(), sum(map(len, self._taken.values()))
            ages = [(rule, now - began) for rule, began in self._running.values()]
            spent = sum(map(sum, self._taken.values())) + sum(age for _, age in ages)
            work, seconds = self._work_left(ages)
            self._share = max(self._share, spent / (spent + work) if spent else 0.0)
            total, failed = done + self._left.total(), len(self._failed)
            is_known = done and not failed
            left = seconds if is_known else None
            return Status(self._stage, self.detail, done, total, failed, self._share, left)

    def _work_left(self, ages: list[tuple[str, float]]) -> tuple[float, float]:
        """The seconds that the remaining jobs take one after another, and side by side."""
        pace = self._pace(ages)

        def expected(rule: str) -> float:
            return fmean(self._taken[rule]) if rule in self._taken else pace * stage_of(rule)[1]

        rests = [max(expected(rule) - age, OVERRUN * age) for rule, age in ages]
        waiting = self._left - Counter(rule for rule, _ in ages)
        work = sum(rests) + sum(count * expected(rule) for rule, count in waiting.items())
        # A rule's jobs run side by side, but most rules wait for the one before.
        in_turn = sum(
            expected(rule) * max(1, count / self._width) for rule, count in waiting.items()
        )
        return work, max(rests, default=0.0) + in_turn

    def _pace(self, ages: list[tuple[str, float]]) -> float:
        """This run's times over the usual ones. Compiling says nothing of the cohort's size."""
        seen = {rule: age for rule, age in reversed(ages) if age > stage_of(rule)[1]}
        seen |= {rule: fmean(times) for rule, times in self._taken.items()}
        seen.pop("compile_kernels", None)
        usual = sum(stage_of(rule)[1] for rule in seen)
        return (PRIOR_SECONDS + sum(seen.values())) / (PRIOR_SECONDS + usual)
