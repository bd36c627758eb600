"""Starting Snakemake on one study, with no checkout."""

import json
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from hugedcm.errors import InputError
from hugedcm.io.atomic import write_text
from hugedcm.io.patterns import file_name
from hugedcm.study.document import Study


def workflow_folder() -> Path:
    """Where the Snakefile is: in the installed package, or else in the checkout."""
    package = Path(__file__).parents[1]
    return package / "shipped" if (package / "shipped").is_dir() else package.parents[1]


def launch(study: Study, out: Path, cores: str, profile: str | None, extra: Sequence[str]) -> int:
    """Run the workflow in `out`, and return Snakemake's exit code."""
    folder = out.absolute() / file_name(study.name)
    config = folder / ".config.json"
    command = [sys.executable, "-m", "snakemake", *extra]
    command += [
        "--snakefile",
        str(workflow_folder() / "Snakefile"),
        "--directory",
        str(folder.parent),
    ]
    # Our own lock ends with the process, so a killed run never needs unlocking.
    command += ["--configfile", str(config), "--cores", cores, "--nolock"]
    if profile:
        shipped = workflow_folder() / "profiles" / profile
        command += ["--profile", str(shipped if shipped.is_dir() else profile)]
    if "--dry-run" not in extra and "-n" not in extra and "--verbose" not in extra:
        command += ["--quiet", "rules", "host"]
    with _alone_in(folder):
        write_text(config, json.dumps({"studies": [str(study.file)], "output": "."}))
        return subprocess.run(command, check=False).returncode


@contextmanager
def _alone_in(folder: Path) -> Iterator[None]:
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("w") as lock:
        with suppress(ImportError, OSError):  # Not every system or file system has locks.
            import fcntl

            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(f"{folder}: another run is writing here") from None
        yield
