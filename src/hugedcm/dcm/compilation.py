"""How kernels are compiled, and where they are kept."""

import hashlib
import os
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can do without reference counts in their loops.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INLINED = {"forceinline": True, "no_cpython_wrapper": True, **_OPTIONS}


def kernel(function: Function) -> Function:
    """Compile an entry point. It releases the GIL, so that threads can share a cohort."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, cache_folder()
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = usual


def inlined(function: Function) -> Function:
    """Compile a part of a kernel."""
    return cast(Function, numba.njit(**_INLINED)(function))


def specialised(function: Any) -> Callable[[Function], Function]:
    """Register what chooses the function's inlined code, given its arguments' types."""
    return overload(function, jit_options=_INLINED)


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
