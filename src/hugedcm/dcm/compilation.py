"""Where compiled kernels are kept."""

import hashlib
import os
import tempfile
from functools import cache
from pathlib import Path

import llvmlite.binding
import numba


@cache
def cache_folder() -> str:
    """A writable folder that belongs to this version of the kernels and this kind of processor.

    Numba notices changes only to the file that holds an entry point, and its index is not safe
    when different processors write to it at once. Separate folders settle both.
    """
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    processor = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES or llvmlite.binding.get_host_cpu_features().flatten()
    digest.update(f"{numba.__version__} {features}".encode())
    name = f"{processor}-{digest.hexdigest()[:16]}"

    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    for root in filter(None, [os.environ.get("NUMBA_CACHE_DIR"), home]):
        folder = Path(root, "hugedcm", name)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return _private_folder().name


@cache
def _private_folder() -> tempfile.TemporaryDirectory[str]:
    """Lasts as long as the process, which then has to compile for itself."""
    return tempfile.TemporaryDirectory(prefix="hugedcm-")
