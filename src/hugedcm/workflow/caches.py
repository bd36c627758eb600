"""Where caches go when the home folder cannot be written, as on many compute nodes."""

import os
import tempfile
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
