"""A cohort in one file."""

import hashlib
from dataclasses import asdict
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.io.stored.archive import load_archive, save_archive
from hugedcm.models.fmri.model import Cohort, FmriModel, Run, RunDesign, Subject
from hugedcm.models.fmri.network import Coupling, Network


def model_from(fields: dict[str, Any]) -> FmriModel:
    """The inverse of `dataclasses.asdict`."""
    network = fields["network"]
    couplings = tuple(Coupling(**one) for one in network["couplings"])
    rebuilt = Network(tuple(network["regions"]), tuple(network["inputs"]), couplings)
    return FmriModel(**fields | {"network": rebuilt})


class _Pool:
    """Matrices of any shape in one flat array. Equal ones, as inputs often are, count once."""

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

    def describe(run: Run) -> dict[str, Any]:
        design, rho = run.design, run.autocorrelation
        return {
            "name": run.name,
            "tr": design.tr,
            "te": design.te,
            "slice_times": design.slice_times.tolist(),
            "scale": np.broadcast_to(run.scale, run.bold.shape[1]).tolist(),
            "offset": np.broadcast_to(run.offset, run.bold.shape[1]).tolist(),
            "autocorrelation": None if rho is None else rho.tolist(),
            "circumstances": dict(run.circumstances),
            "inputs": pool.add(design.inputs),
            "bold": pool.add(run.bold),
            "nuisance": pool.add(run.nuisance),
        }

    subjects = [
        {"id": one.id, "label": one.label, "traits": one.traits, "runs": [*map(describe, one.runs)]}
        for one in cohort.subjects
    ]
    header = {"model": asdict(cohort.model), "subjects": subjects, "warnings": cohort.warnings}
    truth = {} if cohort.true_parameters is None else {"true_parameters": cohort.true_parameters}
    save_archive(path, "cohort", header, {"pool": np.concatenate(pool.parts), **truth})


def load_stored_cohort(path: Path) -> Cohort:
    header, arrays = load_archive(path, "cohort")

    @cache
    def matrix(start: int, rows: int, columns: int) -> Array:
        return arrays["pool"][start : start + rows * columns].reshape(rows, columns)

    def run(fields: dict[str, Any]) -> Run:
        bold, times = matrix(*fields["bold"]), np.array(fields["slice_times"])
        design = RunDesign(matrix(*fields["inputs"]), len(bold), fields["tr"], fields["te"], times)
        scale, rho = np.array(fields["scale"]), fields["autocorrelation"]
        nuisance, rho = matrix(*fields["nuisance"]), None if rho is None else np.array(rho)
        offset, known = fields.get("offset", 0.0), fields.get("circumstances", {})  # Not format 1.
        return Run(design, bold, nuisance, fields["name"], scale, rho, np.array(offset), known)

    subjects = tuple(
        Subject(one["id"], tuple(map(run, one["runs"])), one["label"], one["traits"])
        for one in header["subjects"]
    )
    truth = arrays.get("true_parameters")
    return Cohort(model_from(header["model"]), subjects, truth, tuple(header["warnings"]))
