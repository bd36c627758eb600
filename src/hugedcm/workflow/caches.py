"""Caches: where they go when the home folder cannot be written, and when they are outdated."""

import os
import tempfile
from contextlib import suppress
from pathlib import Path


def redirect_caches(output: Path) -> None:
    """If need be, make child processes keep their caches in the output folder."""
    usual = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    try:
        Path(usual).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=usual).close()
    except OSError:
        spare = output.absolute() / ".cache"
        os.environ["XDG_CACHE_HOME"] = str(spare)
        os.environ.setdefault("MPLCONFIGDIR", str(spare / "matplotlib"))


def forget_outdated(marker: Path, workflow: Path) -> None:
    """Remove the marker of compiled kernels if its rule has changed since, as after an upgrade.

    Snakemake would else run that rule alone and report success: it does not look at the jobs
    downstream of an outdated file that they take as `ancient`.
    """
    sources = "scripts/compile_kernels.py", "rules/invert.smk", "envs/hugedcm.yaml"
    with suppress(OSError):
        if marker.stat().st_mtime < max((workflow / one).stat().st_mtime for one in sources):
            marker.unlink()
