"""Reading a study file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hugedcm.core.errors import InputError
from hugedcm.io.section import overlay
from hugedcm.io.text.yaml_file import read_mapping, validate
from hugedcm.study.document import Study, class_for


def read_study(given: Path | Mapping[str, Any], changes: Mapping[str, Any] | None = None) -> Study:
    """From a file, or a mapping like its content. `changes` are laid over that, key by key.

    The paths in a mapping are relative to the working folder.
    """
    path = given if isinstance(given, Path) else Path("study")
    content, lines = read_mapping(given) if isinstance(given, Path) else (dict(given), {})
    content = overlay({"name": path.stem} | content, changes or {})
    try:
        own = class_for(content)
    except ValueError as cause:
        raise InputError(f"{path}: {cause}") from None
    return validate(own, content, path, lines).at(path.absolute() if path is given else path)
