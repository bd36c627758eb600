"""A cohort in one file."""

import hashlib
import math
from collections.abc import Mapping
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.errors import InputError
from hugedcm.core.model import SubjectModel, model_class
from hugedcm.io.stored.archive import load_archive, save_archive


def model_header(model: SubjectModel) -> dict[str, Any]:
    """The entries by which a stored file's header says what model it is of."""
    return {"subject_model": model.kind, "model": model.to_json()}


def model_from(header: Mapping[str, Any], path: Path) -> SubjectModel:
    """The inverse of `model_header`."""
    kind = header.get("subject_model", "fmri")  # Formats 1 and 2 knew no other.
    if (own := model_class(kind)) is None:
        raise InputError(f"{path}: is of the subject model '{kind}', which is not installed")
    return own.from_json(header["model"])


class _Pool:
    """Arrays of any shape in one flat array. Equal ones, as inputs often are, count once."""

    def __init__(self) -> None:
        self.parts: list[Array] = []
        self._size = 0
        self._starts: dict[bytes, int] = {}

    def add(self, matrix: Array) -> list[int]:
        flat = np.asarray(matrix, dtype=float).ravel()
        key = hashlib.sha1(flat.data, usedforsecurity=False).digest()
        if key not in self._starts:
            self._starts[key] = self._size
            self.parts.append(flat)
            self._size += flat.size
        return [self._starts[key], *matrix.shape]


def save_cohort(path: Path, cohort: Cohort) -> None:
    pool = _Pool()

    def describe(subject: Subject) -> dict[str, Any]:
        runs = [cohort.model.run_to_json(run, pool.add) for run in subject.runs]
        return {"id": subject.id, "label": subject.label, "traits": subject.traits, "runs": runs}

    header = model_header(cohort.model) | {
        "subjects": [*map(describe, cohort.subjects)],
        "warnings": cohort.warnings,
        "cost": asdict(cohort.model.cost(cohort)),
    }
    truth = {} if cohort.true_parameters is None else {"true_parameters": cohort.true_parameters}
    save_archive(path, "cohort", header, {"pool": np.concatenate([[], *pool.parts]), **truth})


def load_stored_cohort(path: Path) -> Cohort[Any]:
    header, arrays = load_archive(path, "cohort")
    model = model_from(header, path)

    @cache
    def fetch(start: int, *shape: int) -> Array:
        return arrays["pool"][start : start + math.prod(shape)].reshape(shape)

    def subject(stored: dict[str, Any]) -> Subject:
        runs = tuple(model.run_from_json(run, fetch) for run in stored["runs"])
        return Subject(stored["id"], runs, stored["label"], stored["traits"])

    subjects = tuple(map(subject, header["subjects"]))
    return Cohort(model, subjects, arrays.get("true_parameters"), tuple(header["warnings"]))
