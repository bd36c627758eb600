"""Giving the rules' scripts to processes that stay, since importing costs more than most jobs.

Snakemake still decides what runs, when and where. Only its last step, `python script.py`, changes.
"""

import atexit
import json
import os
import signal
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from snakemake.script import PythonScript

from hugedcm.workflow.job import THREAD_VARIABLES, job_name, tell
from hugedcm.workflow.launch import workflow_folder
from hugedcm.workflow.wrapping import wrap

_COMMAND = [sys.executable, "-P", str(Path(__file__).with_name("worker.py"))]
_NEEDS_OWN_PROCESS = "conda_env", "container_img", "env_modules", "shadow_dir", "bench_record"
# The last to finish is the first to be taken, since it is the likeliest to have the imports.
_idle: list[subprocess.Popen[bytes]] = []


@cache
def reuse_processes() -> None:
    """The Snakefile calls this, so it also holds for the jobs of a group on a cluster."""
    wrap(PythonScript, "execute_script", _execute)
    atexit.register(_dismiss_idle)


def _execute(original: Any, script: Any, file: str, edit: bool = False) -> None:
    is_ours = script.is_local and Path(script.local_path).resolve().parent == (
        workflow_folder().resolve() / "scripts"
    )
    if not is_ours or any(getattr(script, name) for name in _NEEDS_OWN_PROCESS):
        original(script, file, edit=edit)
        return
    folder = script.resources.get("tmpdir")
    code = run_script(file, {"TMPDIR": str(folder)} if folder else {})
    if code < 0 and code != -signal.SIGINT:
        cause = f"a job was ended by {signal.Signals(-code).name}"
        hint = ", as happens when memory runs out" * cause.endswith("SIGKILL")
        tell("error", job_name(script.rulename, script.wildcards), [cause + hint], *script.log[:1])
    if code:
        raise subprocess.CalledProcessError(code, [sys.executable, file])


def run_script(file: str, variables: dict[str, str]) -> int:
    """Run a script in an idle worker or a new one, and return its exit code."""
    worker = _take()
    assert worker.stdin and worker.stdout
    with suppress(BrokenPipeError):
        worker.stdin.write(json.dumps([file, variables]).encode() + b"\n")
        if worker.stdout.readline():
            _idle.append(worker)
            return 0
    worker.communicate()
    return worker.returncode


def _take() -> subprocess.Popen[bytes]:
    with suppress(IndexError):  # Another thread may take the last.
        while (worker := _idle.pop()).poll() is not None:
            worker.communicate()
        return worker
    one_thread = dict.fromkeys(THREAD_VARIABLES, "1")
    return subprocess.Popen(
        _COMMAND, 0, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=os.environ | one_thread
    )


def _dismiss_idle() -> None:
    while _idle:
        _idle.pop().communicate()
