"""How kernels are compiled, and where they are kept."""

import hashlib
import inspect
import logging
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding
import numba
from numba.core.serialize import dumps
from numba.extending import overload

Function = TypeVar("Function", bound=Callable[..., Any])

logger = logging.getLogger(__name__)

# Kernels allocate nothing, so they can do without reference counts in their loops.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}
_INLINED = {"forceinline": True, "no_cpython_wrapper": True, **_OPTIONS}


def kernel(function: Function, **options: bool) -> Function:
    """Compile an entry point. It releases the GIL, so that threads can share a cohort."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, cache_folder()
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS | options)(function)
    finally:
        numba.config.CACHE_DIR = usual
    if not numba.config.DISABLE_JIT:
        compiled._cache._cache_file = _CheckedFiles(function)
    return cast(Function, compiled)


def blas_kernel(function: Function) -> Function:
    """Compile an entry point that calls `np.dot`, which cannot do without reference counts."""
    return kernel(function, _nrt=True)


def inlined(function: Function) -> Function:
    """Compile a part of a kernel."""
    return cast(Function, numba.njit(**_INLINED)(function))


def specialised(function: Any) -> Callable[[Function], Function]:
    """Register what chooses the function's inlined code, given its arguments' types."""
    return overload(function, jit_options=_INLINED)


class _CheckedFiles:
    """Keeps each compiled signature in a file of its own, behind a checksum.

    Numba's own store numbers its files through an index, so two jobs that save at once can give
    one signature the other's code. It also runs whatever a damaged file holds.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = function.__name__
        self._source = _checksum_of_sources(Path(inspect.getfile(function)).parent)

    def _path(self, key: Any) -> Path:
        digest = hashlib.sha256(self._source + repr(key).encode()).hexdigest()
        return Path(cache_folder(), f"{self._name}-{digest[:32]}.kernel")

    def load(self, key: Any) -> Any:
        with suppress(OSError):
            stored = self._path(key).read_bytes()
            checksum, content = stored[:32], stored[32:]
            if hashlib.sha256(content).digest() == checksum:
                stored_key, code = pickle.loads(content)
                if stored_key == key:
                    return code
        logger.info("compiling %s into %s", self._name, cache_folder())
        return None

    def save(self, key: Any, code: Any) -> None:
        content, path = dumps((key, code)), self._path(key)
        scratch = path.with_name(f".partial-{uuid.uuid4().hex}")
        try:
            scratch.write_bytes(hashlib.sha256(content).digest() + content)
            scratch.replace(path)
        except OSError as error:  # A full cache costs time, and must not cost the result.
            logger.info("could not keep %s: %s", self._name, error)
            with suppress(OSError):
                scratch.unlink()

    def flush(self) -> None:
        for path in Path(cache_folder()).glob(f"{self._name}-*.kernel"):
            path.unlink(missing_ok=True)


@cache
def _checksum_of_sources(folder: Path) -> bytes:
    """Of all that a kernel may inline: the modules beside it, and the lanes' arithmetic.

    Numba alone would notice changes only to the file that holds an entry point.
    """
    shared = [Path(__file__).with_stem(name) for name in ("compilation", "exponential", "lanes")]
    sources = [*shared, *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).digest()


@cache
def cache_folder() -> str:
    """A writable folder that belongs to this version of Numba and this kind of processor."""
    processor = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
    features = numba.config.CPU_FEATURES or llvmlite.binding.get_host_cpu_features().flatten()
    digest = hashlib.sha256(
        f"{sys.implementation.cache_tag} {numba.__version__} {features}".encode()
    )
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
