"""Starting Snakemake on one study, with no checkout."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

from hugedcm.core.errors import InputError
from hugedcm.io.atomic import write_text
from hugedcm.io.patterns import file_name
from hugedcm.study.document import Study
from hugedcm.workflow import events
from hugedcm.workflow.caches import redirect_caches

_PLUGINS = {"slurm": "slurm", "generic": "cluster_generic"}


def workflow_folder() -> Path:
    """Where the Snakefile is: in the installed package, or else in the checkout."""
    package = Path(__file__).parents[1]
    return package / "shipped" if (package / "shipped").is_dir() else package.parents[1]


def is_dry_run(extra: Sequence[str]) -> bool:
    return bool({"--dry-run", "--dryrun", "-n", "-np"} & set(extra))


def launch(
    study: Study,
    out: Path,
    cores: str,
    profile: str | None,
    extra: Sequence[str],
    listen: Callable[[str], None],
) -> int:
    """Run the workflow in `out`, and return Snakemake's exit code.

    `listen` gets each line of its standard error, and among them those of `events`.
    """
    folder = out.absolute() / file_name(study.name)
    config = folder / ".config.json"
    # Neither modules nor a profile may come from the folder that the user happens to be in.
    command = [sys.executable, "-P", "-m", "hugedcm.workflow.garbage"]
    command += ["--workflow-profile", str(workflow_folder() / "profiles" / "default"), *extra]
    command += ["--snakefile", str(workflow_folder() / "Snakefile")]
    # Our own lock ends with the process, so a killed run never needs unlocking.
    command += ["--directory", str(folder.parent), "--configfile", str(config), "--nolock"]
    command += _profile_options(profile, cores) if profile else ["--cores", cores]
    with _alone_in(folder) as lock:
        write_text(config, json.dumps({"studies": [str(study.file)], "output": "."}))
        redirect_caches(out)
        code = _run_to_its_end(command, lock, listen)
        if code == 0 and not is_dry_run(extra):
            for left_by_a_kill in list(folder.rglob(".partial-*")):
                _remove(left_by_a_kill)
        return code


def _profile_options(profile: str, cores: str) -> list[str]:
    folder = Path(profile).absolute()
    if profile in _PLUGINS:
        folder = workflow_folder() / "profiles" / profile
        if not find_spec(f"snakemake_executor_plugin_{_PLUGINS[profile]}"):
            raise InputError(
                f"--profile {profile} needs hugedcm installed with its [cluster] extra"
            )
        commands = ["sbatch"] if profile == "slurm" else ["qsub", "bsub"]
        if not any(map(shutil.which, commands)):
            raise InputError(f"--profile {profile}: found no {' or '.join(commands)} command")
    # The cores of this machine say nothing of what a cluster's job should have.
    texts = [file.read_text(encoding="utf-8") for file in folder.glob("config*.yaml")]
    has_cores = any(re.search(r"(?m)^cores:", text) for text in texts)
    options = ["--profile", str(folder) if folder.is_dir() else profile]
    return options if has_cores and cores == "all" else [*options, "--cores", cores]


def _run_to_its_end(command: list[str], lock: int, listen: Callable[[str], None]) -> int:
    """On Ctrl-C, which reaches Snakemake too, give it the time to cancel its cluster jobs."""
    shared = [lock] if sys.platform != "win32" else []  # It keeps the lock if only we are killed.
    environment = os.environ | {events.WANTED: "1"}
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, errors="replace", pass_fds=shared, env=environment
    ) as process:
        assert process.stderr
        usual = signal.signal(signal.SIGTERM, lambda *_: process.send_signal(signal.SIGINT))
        try:
            for line in process.stderr:
                listen(line)
            return process.wait()
        except KeyboardInterrupt:
            process.communicate()
            raise
        finally:
            signal.signal(signal.SIGTERM, usual)


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def _alone_in(folder: Path) -> Iterator[int]:
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("w") as lock:
        with suppress(ImportError, OSError):  # Not every system or file system has locks.
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{folder}: another run is writing here") from None
        yield lock.fileno()
