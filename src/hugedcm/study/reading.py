"""Reading a study file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from hugedcm.io.text.yaml_file import read_mapping, validate
from hugedcm.study.document import Study


def read_study(path: Path, changes: Mapping[str, Any] | None = None) -> Study:
    """`changes` are laid over the file's content, key by key."""
    content, lines = read_mapping(path)
    content = overlay({"name": path.stem} | content, changes or {})
    return validate(Study, content, path, lines).at(path.absolute())


def overlay(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, new in changes.items():
        old = base.get(key)
        both_mappings = isinstance(old, Mapping) and isinstance(new, Mapping)
        merged[key] = overlay(base[key], new) if both_mappings else new
    return merged
