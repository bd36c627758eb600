"""The priors and posteriors inside an estimated DCM struct."""

import logging
from typing import Any

import numpy as np
import scipy.sparse

from hugedcm.dcm.arrays import Array
from hugedcm.errors import InputError
from hugedcm.io.spm.matlab import Struct, size_text
from hugedcm.io.spm.names import PARAMETER_FIELDS, parameter_names
from hugedcm.io.spm.types import SpmEstimate, SpmStructure

logger = logging.getLogger(__name__)

ESTIMATE_FIELDS = ("Ep", "Cp", "M.pE", "M.pC", "F", "Ce", "y", "R")


def estimate_of(dcm: Struct, structure: SpmStructure) -> SpmEstimate | None:
    """The estimate, if there is one. A faulty one is left out, since the data can still be fit."""
    if not dcm.has("Ep"):
        return None
    try:
        return _estimate(dcm, structure)
    except InputError as error:
        logger.warning("%s; the stored estimate is left out", error)
        return None


def _estimate(dcm: Struct, structure: SpmStructure) -> SpmEstimate:
    regions = len(structure.a)
    layout = _layout(dcm, structure)
    names = [name for within in layout.values() for name in within]
    prior_covariance = _covariance(dcm, "M.pC", layout)
    free = np.flatnonzero(prior_covariance.diagonal() > 0)
    covariance = _covariance(dcm, "Cp", layout)[free][:, free].toarray()
    if not np.isfinite(covariance).all():
        raise dcm.error("Cp", "holds NaN or infinite values")
    prior_mean = _vector(dcm, "M.pE", layout)
    if set(dcm.array("M.pE.A").diagonal()) in ({-0.5}, {-1.0}):
        logger.warning(
            "%s: the estimated self-connections are rates in Hz, as in SPM8, "
            "and not the log scale factors of later versions",
            dcm.source,
        )
    prediction, residual = (dcm.array(field) if dcm.has(field) else None for field in ("y", "R"))
    return SpmEstimate(
        names=tuple(names[index] for index in free),
        mean=_vector(dcm, "Ep", layout)[free],
        covariance=covariance,
        prior_mean=prior_mean[free],
        prior_covariance=prior_covariance[free][:, free].toarray(),
        free_energy=dcm.number("F"),
        noise_variance=_noise_variance(dcm, regions),
        prediction=prediction,
        residual=residual,
    )


def _layout(dcm: Struct, structure: SpmStructure) -> dict[str, list[str]]:
    """The names of the entries of each field of `Ep`, in the order of `Cp`."""
    if not isinstance(dcm.get("Ep"), dict):
        raise dcm.error("Ep", "is not a struct: SPM5 and early SPM8 had other parameters")
    fields = [field for field in dcm.get("Ep") if dcm.has(f"Ep.{field}")]
    if unknown := [field for field in fields if field not in PARAMETER_FIELDS]:
        raise dcm.error("Ep", f"has parameters of another model: {', '.join(unknown)}")
    if fields == sorted(fields):  # a v7.3 file that does not record the order of its fields
        fields.sort(key=PARAMETER_FIELDS.index)
    sizes = {field: dcm.array(f"Ep.{field}").size for field in fields}
    regions = len(structure.a)
    names = parameter_names(structure, shared_decay=sizes.get("decay") == 1 < regions)
    for field, size in sizes.items():
        expected = len(names[field])
        lacks_last_slices = field in ("B", "D") and size < expected and size % regions**2 == 0
        if size != expected and not lacks_last_slices:
            raise dcm.error(f"Ep.{field}", f"has {size} entries, but the model has {expected}")
    return {field: names[field][:size] for field, size in sizes.items()}


def _vector(dcm: Struct, field: str, layout: dict[str, list[str]]) -> Array:
    parts = [dcm.array(f"{field}.{part}").ravel(order="F") for part in layout]
    if not parts or [len(part) for part in parts] != [len(names) for names in layout.values()]:
        raise dcm.error(field, "does not have the size of Ep")
    return np.concatenate(parts)


def _covariance(dcm: Struct, field: str, layout: dict[str, list[str]]) -> Any:
    """A sparse matrix, from a matrix or from variances in a vector or struct."""
    size = sum(map(len, layout.values()))
    if isinstance(dcm.get(field), dict):
        return scipy.sparse.diags_array(_vector(dcm, field, layout), format="csr")
    shape = dcm.numeric(field).shape
    if shape == (size, size):
        return scipy.sparse.csr_array(dcm.numeric(field))
    if sorted(shape) == [1, size]:
        return scipy.sparse.diags_array(dcm.array(field).ravel(), format="csr")
    raise dcm.error(field, f"is {size_text(shape)}, but Ep has {size} entries")


def _noise_variance(dcm: Struct, regions: int) -> Array | None:
    if not dcm.has("Ce"):
        return None
    noise = dcm.numeric("Ce")
    if sorted(noise.shape) in ([1, 1], [1, regions]):
        return dcm.array("Ce").ravel() * np.ones(regions)
    if noise.shape == (noise.shape[0],) * 2 and noise.shape[0] % regions == 0:
        # Older files hold the covariance of all samples, stacked region after region.
        return noise.diagonal().reshape(regions, -1).mean(axis=1)
    raise dcm.error("Ce", f"is {size_text(noise.shape)}, but the model has {regions} region(s)")
