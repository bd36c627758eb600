"""Calling MNE-Python, which is optional, on users' files."""

import importlib
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hugedcm.core.errors import InputError


def is_fif(path: Path) -> bool:
    return path.name.lower().endswith((".fif", ".fif.gz"))


@contextmanager
def using_mne(about: object, failure: str) -> Iterator[Any]:
    """The package `mne`, kept quiet. Whatever it raises becomes `about: failure (its cause)`."""
    try:
        mne = importlib.import_module("mne")
    except ImportError:
        raise InputError(f"{about}: needs MNE-Python; run: pip install 'hugedcm[mne]'") from None
    with mne.use_log_level("error"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield mne
        except InputError:
            raise
        # On a damaged file it raises nearly every kind of exception.
        except Exception as cause:
            brief = " ".join(str(cause).split())[:300]
            raise InputError(f"{about}: {failure} ({brief})") from cause
