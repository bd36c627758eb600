"""Following Snakemake's output: which jobs run, what they warn of, and why they fail."""

import re
import sys
from collections import deque
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hugedcm.terminal.messages import say
from hugedcm.terminal.progress import Progress, stage_of
from hugedcm.workflow.events import split_line

# Snakemake's errors that only say again that a job failed.
_ECHO_OF_FAILURE = re.compile("CalledProcessError|At least one job did not complete")
_NO_CAUSE = "a job ended without a word, as when a scheduler stops it for its memory or time"


@dataclass
class WatchedJob:
    rule: str
    name: str
    log: Path | None
    has_failed: bool = False
    remark: str = ""  # Snakemake's, on the failure.
    errors: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def hear(self, line: str) -> bool:
        """Keep a line that `workflow.job.tell` wrote for this job, and say whether it was one."""
        for level, texts in ("error", self.errors), ("warning", self.warnings):
            if line.startswith(start := f"{level}: {self.name}: "):
                texts.append(line.removeprefix(start))
                return True
        return False

    def read_log(self) -> None:
        """A job on a cluster is not heard as it runs."""
        if self.log and not (self.errors or self.warnings):
            with suppress(OSError), self.log.open(encoding="utf-8", errors="replace") as lines:
                for line in lines:
                    self.hear(line.rstrip("\n"))


class Watcher:
    """`out` is Snakemake's working folder. If `is_echoed`, its output is also printed as it is."""

    def __init__(self, out: Path, progress: Progress, is_echoed: bool) -> None:
        self.is_echoed, self.has_planned, self.has_report = is_echoed, False, False
        self.jobs: dict[int, WatchedJob] = {}
        self.output: deque[str] = deque(maxlen=1000)
        self._out, self._progress = out, progress
        self._running: dict[int, WatchedJob] = {}
        self._errors: list[str] = []  # Of no one job.
        self._crash = ""  # The last line of the last traceback.
        self._is_in_traceback = False

    def listen(self, line: str) -> None:
        text, event = split_line(line)
        if text or not event:
            self.output.append(text)
            if self.is_echoed:
                say(text, sys.stderr, wrap=False)
            self._read(text)
        if event:
            self._follow(event)

    def _read(self, text: str) -> None:
        if any(job.hear(text) for job in self._running.values()):
            return
        if text.startswith("error: "):
            self._errors.append(text.removeprefix("error: "))
        elif text.startswith("Traceback (most recent"):
            self._is_in_traceback = True
        elif self._is_in_traceback and not text.startswith(" "):
            self._is_in_traceback, self._crash = False, text
        elif text.startswith("Changed since last read") and not self.is_echoed:
            say(text, sys.stderr, wrap=False)
        elif text.startswith("Checksums: "):
            self._progress.detail = text.lower()
        for job in self._running.values():
            if text.startswith(start := f"[{job.name}] "):
                self._progress.detail = text.removeprefix(start)

    def _follow(self, event: dict[str, Any]) -> None:
        kind, number = event["event"], event.get("job", -1)
        if kind == "planned":
            self.has_planned, self.has_report = True, event["has_report"]
            self._progress.plan(event["left"])
        elif kind == "started":
            log = self._out / event["logs"][0] if event["logs"] else None
            self.jobs[number] = self._running[number] = WatchedJob(
                event["rule"], event["name"], log
            )
            self._progress.start(number, event["rule"])
        elif kind == "error" and not _ECHO_OF_FAILURE.search(event["text"]):
            self._errors.append(event["text"].strip())
        elif job := self._running.pop(number, None):
            job.has_failed, job.remark = kind == "failed", event.get("text", "")
            job.read_log()
            self._progress.end(number, job.has_failed)

    @property
    def failed(self) -> list[WatchedJob]:
        """Without those that succeeded when they were tried again."""
        jobs = (job for job in self.jobs.values() if job.has_failed)
        return sorted(jobs, key=lambda job: (not job.errors, job.name))

    def causes(self) -> list[str]:
        """Why the run failed, in the plainest words that were given."""
        if told := [*(text for job in self.failed for text in job.errors), *self._errors]:
            return told
        if self._crash:
            return [f"unexpected failure ({self._crash})"]
        if self.failed:
            return [self.failed[0].remark.strip() or _NO_CAUSE]
        last = [line for line in self.output if line.strip()][-10:]
        if last and ": error: " in last[-1]:  # An option that Snakemake does not know.
            return [f"Snakemake: {last[-1].partition(': error: ')[2]}"]
        return ["\n".join(["Snakemake stopped, and its last words were:", *last])]

    def failed_stage(self) -> str:
        return stage_of(self.failed[0].rule)[0].partition(",")[0] if self.failed else ""
