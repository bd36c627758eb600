"""What Snakemake tells `hugedcm run` of its progress: marked lines of JSON on standard error."""

import json
import logging
import os
from collections import Counter
from typing import Any

from hugedcm.workflow.job import job_name

WANTED = "HUGEDCM_EVENTS"  # The environment variable by which the command asks for them.
MARK = "\x1ehugedcm "


def report_events(workflow: Any) -> None:
    """The Snakefile calls this. The variable is not passed on to the Snakemake of a job."""
    if os.environ.pop(WANTED, None):
        from snakemake.logging import logger

        logger.addHandler(_Events(workflow))


class _Events(logging.Handler):
    def __init__(self, workflow: Any) -> None:
        super().__init__()
        self._workflow, self._total = workflow, 0

    def emit(self, record: logging.LogRecord) -> None:
        given, text = vars(record), str(record.msg)
        kind, number = given.get("event"), given.get("jobid", given.get("job_id"))
        has_grown = kind == "progress" and given["total"] != self._total  # After a checkpoint.
        if kind == "job_info":
            rule = given["rule_name"]
            name = job_name(rule, given["wildcards"].values())
            _send("started", job=number, rule=rule, name=name, logs=given["log"])
        elif kind == "job_finished":
            _send("finished", job=number)
        elif kind == "job_error":
            _send("failed", job=number, text=given.get("rule_msg") or "")
        elif kind == "error":
            _send("error", text=text)
        elif kind == "run_info" or text.startswith("Nothing to be done") or has_grown:
            self._plan()

    def _plan(self) -> None:
        if self._workflow.dryrun:
            return
        dag = self._workflow.dag
        self._total = len(dag)
        _send(
            "planned",
            left=Counter(job.rule.name for job in dag.needrun_jobs()),
            has_report=any(job.rule.name.startswith("write_report") for job in dag.jobs),
        )


def _send(event: str, **content: Any) -> None:
    with open(2, "wb", closefd=False) as stream:
        stream.write(f"{MARK}{json.dumps({'event': event, **content})}\n".encode())


def split_line(line: str) -> tuple[str, dict[str, Any] | None]:
    """A line of output as its text and its event. Several processes write, so it may have both."""
    text, mark, content = line.rstrip("\n").partition(MARK)
    try:
        return text, json.loads(content) if mark else None
    except ValueError:
        return text, None
