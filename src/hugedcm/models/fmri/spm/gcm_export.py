"""Writing DCMs as a GCM file in SPM's layout."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import csc_array
from scipy.special import ndtr

from hugedcm.core.arrays import Array
from hugedcm.io.atomic import atomic_path
from hugedcm.io.matlab.variables import save_variable
from hugedcm.models.fmri.spm.names import parameter_names
from hugedcm.models.fmri.spm.types import SpmData, SpmDcm, SpmEstimate, SpmStructure

STATES_PER_REGION = 5


@dataclass(frozen=True, kw_only=True)
class RescaledData(SpmData):
    """Data whose way from the files to `bold * scale` may have been more than one factor."""

    original: Array  # (scans, regions)


def write_gcm(path: Path, dcms: Sequence[SpmDcm]) -> None:
    """Write the variable `GCM`, a subjects x 1 cell array of DCM structs."""
    gcm = _cell_row([_dcm_struct(dcm) for dcm in dcms]).T
    with atomic_path(path) as scratch:
        save_variable(scratch, "GCM", gcm)


def _dcm_struct(dcm: SpmDcm) -> dict[str, Any]:
    """Numbers are all doubles, since MATLAB's integer arithmetic rounds."""
    structure = dcm.structure
    regions, inputs = structure.c.shape
    nonlinear = bool(structure.d.any())
    options = {"nonlinear": float(nonlinear), "centre": float(structure.centre)}
    struct: dict[str, Any] = {
        "name": dcm.name,
        "participant_id": dcm.participant_id or "",
        "a": structure.a.astype(float),
        "b": np.moveaxis(structure.b, 0, 2).astype(float),
        "c": structure.c.astype(float),
        "d": np.moveaxis(structure.d[: regions * nonlinear], 0, 2).astype(float),
        "n": float(regions),
        "options": options | dict.fromkeys(("two_state", "stochastic", "induced"), 0.0),
    }
    for field, names in (("Y", structure.region_names), ("U", structure.input_names)):
        if names is not None:
            struct[field] = {"name": _cell_row(names)}
    if dcm.data is not None:
        struct |= _data_fields(dcm.data)
    if dcm.estimate is not None:
        struct |= _estimate_fields(dcm.estimate, structure)
        struct["M"] |= {
            "IS": "spm_int_D" if nonlinear else "spm_int",
            "f": "spm_fx_fmri",
            "g": "spm_gx_fmri",
            "x": np.zeros((regions, STATES_PER_REGION)),
            "m": float(inputs),
            "n": float(regions * STATES_PER_REGION),
            "l": float(regions),
        }
        if nonlinear:  # That integrator renews the gating by these states about once a second.
            struct["M"]["states"] = np.arange(1.0, regions + 1)[None]
            struct["M"]["nsteps"] = float(math.floor(max(dcm.data.tr if dcm.data else 1, 1) + 0.5))
        copies = {"ns": "v", "TE": "TE", "delays": "delays"}
        struct["M"] |= {copy: struct[field] for copy, field in copies.items() if field in struct}
    return struct


def _data_fields(data: SpmData) -> dict[str, Any]:
    bold = data.bold.astype(float)
    original = data.original if isinstance(data, RescaledData) else bold
    vois = np.empty((1, len(data.region_names)), [("name", object), ("u", object)])
    for region, name in enumerate(data.region_names):
        vois[0, region] = name, original[:, region]
    fields: dict[str, Any] = {
        "v": float(len(bold)),
        "U": {
            "name": _cell_row(data.input_names),
            "u": data.inputs.astype(float),
            "dt": float(data.dt),
        },
        "Y": {
            "name": _cell_row(data.region_names),
            "y": (bold - bold.mean(axis=0)) * data.scale,
            "dt": float(data.tr),
            "X0": data.confounds.astype(float),
            "scale": float(data.scale),
        },
        "xY": vois,
    }
    if data.te is not None:
        fields["TE"] = float(data.te)
    if data.slice_times is not None:
        # SPM samples one bin before the delay, and runs off its inputs' end if that exceeds TR.
        fields["delays"] = np.minimum(data.slice_times + data.dt, data.tr)
    return fields


def _estimate_fields(estimate: SpmEstimate, structure: SpmStructure) -> dict[str, Any]:
    regions, inputs = structure.c.shape
    layout = parameter_names(structure, shared_decay="decay" in estimate.names)
    if not structure.d.any():
        layout["D"] = []
    shapes = {
        "A": (regions, regions),
        "B": (regions, regions, inputs),
        "C": (regions, inputs),
        "D": (regions, regions, len(layout["D"]) // regions**2),
    }
    every_name = [name for names in layout.values() for name in names]
    places = {name: place for place, name in enumerate(every_name)}
    if unknown := [name for name in estimate.names if name not in places]:
        raise ValueError(f"parameters outside the DCM's structure: {', '.join(unknown)}")
    free = np.array([places[name] for name in estimate.names])

    def as_struct(values: Array, fixed: float = 0.0) -> dict[str, Array]:
        full = np.full(len(every_name), fixed)
        full[free] = values
        parts = np.split(full, np.cumsum([len(names) for names in layout.values()])[:-1])
        return {
            field: part.reshape(shapes.get(field, (-1, 1)), order="F")
            for field, part in zip(layout, parts, strict=True)
        }

    def as_matrix(values: Array) -> Any:
        rows, columns = np.nonzero(values)
        entries = values[rows, columns].astype(float), (free[rows], free[columns])
        return csc_array(entries, shape=(len(every_name),) * 2)

    variances = np.diag(estimate.covariance)
    with np.errstate(divide="ignore", invalid="ignore"):
        probabilities = ndtr(np.abs(estimate.mean) / np.sqrt(variances))
    optional = {"Ce": estimate.noise_variance, "y": estimate.prediction, "R": estimate.residual}
    return {
        "M": {"pE": as_struct(estimate.prior_mean), "pC": as_matrix(estimate.prior_covariance)},
        "Ep": as_struct(estimate.mean),
        "Vp": as_struct(variances),
        "Pp": as_struct(probabilities, fixed=np.nan),
        "Cp": as_matrix(estimate.covariance),
        "T": 0.0,  # the threshold that Pp refers to
        "F": float(estimate.free_energy),
    } | {field: values.astype(float) for field, values in optional.items() if values is not None}


def _cell_row(entries: Sequence[Any]) -> Any:
    cells = np.empty((1, len(entries)), object)
    cells[0, :] = entries
    return cells
