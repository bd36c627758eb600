"""What the cluster profiles ask of a scheduler. Run as a module, it submits and watches jobs.

A job that PBS, SGE or LSF kills for its memory or time cannot say so. Without `status`, Snakemake
would wait for it for ever, and never retry it with more.
"""

import math
import os
import re
import shlex
import shutil
import subprocess
import sys
import time
import uuid
from dataclasses import dataclass
from pathlib import Path

JOBS = Path(".snakemake", "cluster_jobs")
# How long a shared file system may take to show a file that another node wrote.
LATENCY_SECONDS = 60


@dataclass(frozen=True)
class Scheduler:
    sign: str  # A command that tells it from those after it.
    submit: str
    parallel: str  # Added for more than one thread.
    job_id: str  # Patterns, in the output of `submit` and of `query`.
    ended: str
    query: str
    cancel: str
    stuck: str = "(?!)()"  # Finds why a job stays in the queue and will never start.


SCHEDULERS = {
    "LSF": Scheduler(
        sign="bsub",
        submit="bsub -J hugedcm -o {log} -n {threads} -W {minutes} -M {mb}MB "
        "-R 'span[hosts=1] rusage[mem={mb}MB]'",
        parallel="",
        job_id=r"Job <(\d+)>",
        ended=r"\b(DONE|EXIT)\b|is not found",
        query="bjobs -noheader -o stat",
        cancel="bkill",
    ),
    "SGE": Scheduler(
        sign="qconf",
        # It would read a comma, colon or $ in the path of a log, so the script opens that itself.
        submit="qsub -terse -N hugedcm -V -S /bin/sh -j y -o /dev/null "
        "-l h_rt={clock},mem_free={mb_per_thread}M",
        parallel="-pe smp {threads}",
        job_id=r"(?m)^(\d+)$",
        ended=r"do not exist",
        query="qstat -j",
        cancel="qdel",
        stuck=r"(?m)^error reason +\d+: +(.*)",
    ),
    "PBS": Scheduler(
        sign="qsub",
        submit="qsub -N hugedcm -V -S /bin/sh -j oe -o {log} "
        "-l select=1:ncpus={threads}:mem={mb}mb -l walltime={clock}",
        parallel="",
        job_id=r"(?m)^(\d+\S*)$",
        ended=r"Unknown Job Id|Job has finished|job_state = [CF]\b",
        query="qstat -f",
        cancel="qdel",
    ),
}


def installed() -> Scheduler | None:
    """Where SGE and PBS both are, the first qsub on the path decides."""
    beside_qsub = Path(shutil.which("qsub") or "/nowhere/qsub").parent
    folders = {"LSF": None, "SGE": beside_qsub, "PBS": beside_qsub}
    found = (one for name, one in SCHEDULERS.items() if shutil.which(one.sign, path=folders[name]))
    return next(found, None)


def own_command(arguments: str) -> str:
    return f"{shlex.quote(sys.executable)} -P -m hugedcm.workflow.schedulers {arguments}"


def cancel_command() -> str | None:
    scheduler = installed()
    return scheduler.cancel if scheduler else None


def slurm_status_command() -> str:
    """The plugin would choose sacct even where accounting is off, and then wait for ever."""
    if not shutil.which("sacct"):
        return "squeue"
    probe = subprocess.run(["sacct", "--noheader", "--starttime", "now"], capture_output=True)
    return "squeue" if probe.returncode else "sacct"


def request(scheduler: Scheduler, threads: int, mb: int, minutes: int, log: Path) -> list[str]:
    """The submit command, less the script."""
    site = shlex.split(os.environ.get("HUGEDCM_SUBMIT_OPTIONS", ""))
    words = shlex.split(scheduler.submit)
    if threads > 1 and "-pe" not in site:
        words += shlex.split(scheduler.parallel)
    clock, share = f"{minutes // 60:02}:{minutes % 60:02}:00", math.ceil(mb / threads)
    return [
        word.format(
            threads=threads, mb=mb, mb_per_thread=share, minutes=minutes, clock=clock, log=log
        )
        for word in words
    ] + [word.replace("{threads}", str(threads)) for word in site]


def submit(scheduler: Scheduler, threads: int, mb: int, minutes: int, job_script: str) -> str:
    """Return the job's id. The job leaves its exit code in `<id>/exit`, and its output beside."""
    folder = JOBS.absolute() / uuid.uuid4().hex
    folder.mkdir(parents=True)
    files = Path(job_script).absolute(), folder / "log", folder / "exit"
    job, log, exit_file = (shlex.quote(str(one)) for one in files)
    redirection = f" > {log} 2>&1" * ("{log}" not in scheduler.submit)
    script = f"#!/bin/sh\nsh {job}{redirection}\necho $? > {exit_file}\n"
    command = request(scheduler, threads, mb, minutes, folder / "log")
    done = subprocess.run(command, input=script, text=True, capture_output=True)
    found = re.search(scheduler.job_id, done.stdout)
    if done.returncode or not found:
        answer = " ".join((done.stderr + done.stdout).split())
        sys.exit(f"error: {command[0]} took no job: {answer}")
    (JOBS / found[1]).unlink(missing_ok=True)  # Schedulers reuse ids.
    (JOBS / found[1]).symlink_to(folder.name)
    return found[1]


def status(scheduler: Scheduler, job_id: str) -> str:
    """`running`, `success` or `failed`. A scheduler that does not answer fails no job."""
    exit_file, ended = JOBS / job_id / "exit", JOBS / job_id / "ended"
    if not ended.parent.is_dir():
        return "failed"
    if exit_file.exists() and (code := exit_file.read_text().strip()):
        return "success" if code == "0" else "failed"
    if ended.exists():
        return "failed" if time.time() - ended.stat().st_mtime > LATENCY_SECONDS else "running"
    answer = subprocess.run([*scheduler.query.split(), job_id], text=True, capture_output=True)
    if stuck := re.search(scheduler.stuck, answer.stdout):
        reason = stuck[1].rpartition("]: ")[2].removeprefix("error: ")
        print(f"error: the scheduler could not start a job: {reason}", file=sys.stderr)
        subprocess.run([scheduler.cancel, job_id], capture_output=True)
        return "failed"
    if re.search(scheduler.ended, answer.stdout + answer.stderr):
        ended.touch()
    return "running"


def main(action: str, *arguments: str) -> str:
    scheduler = installed()
    if scheduler is None:
        sys.exit("error: the generic profile needs PBS, SGE or LSF, but found no qsub or bsub")
    if action == "status":
        return status(scheduler, *arguments)
    threads, mb, minutes, job_script = arguments
    return submit(scheduler, int(threads), int(mb), int(minutes), job_script)


if __name__ == "__main__":
    print(main(*sys.argv[1:]))
