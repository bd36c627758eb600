"""Versioned .npz files that open without pickle: a JSON header and named arrays."""

import json
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hugedcm.core.errors import InputError
from hugedcm.io.atomic import atomic_path

# Versions 2 and 3 only add arrays and keys, such as the kind of subject model. Each reader has
# defaults for them, which is the migration.
FORMAT_VERSION = 3


def save_archive(
    path: Path, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Any]
) -> None:
    """The same content always gives the same bytes."""
    labels = {"format_version": FORMAT_VERSION, "kind": kind}
    encoded = np.array(json.dumps(header, allow_nan=False))
    with atomic_path(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for name, array in {**labels, "header": encoded, **arrays}.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def load_archive(path: Path, kind: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """The header and the arrays."""
    try:
        with np.load(path, allow_pickle=False) as archive:
            arrays = dict(archive)
        version, found = int(arrays.pop("format_version")), str(arrays.pop("kind"))
        header = json.loads(str(arrays.pop("header")))
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
        raise InputError(f"{path}: is damaged, or is not a stored {kind} of hugedcm") from None
    if version > FORMAT_VERSION:
        raise InputError(f"{path}: has format version {version}; upgrade hugedcm to read it")
    if found != kind:
        raise InputError(f"{path}: holds a {found}, not a {kind}")
    return header, arrays
