"""The priors and posteriors inside an estimated DCM struct."""

import logging
from collections.abc import Sequence

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError
from hugedcm.io.matlab.sizes import size_text
from hugedcm.io.matlab.variables import Struct
from hugedcm.models.fmri.spm.names import PARAMETER_FIELDS, parameter_names
from hugedcm.models.fmri.spm.parameters import MOMENT_FIELDS, ParameterArray, moments_of
from hugedcm.models.fmri.spm.types import SpmEstimate, SpmStructure

logger = logging.getLogger(__name__)

ESTIMATE_FIELDS = (*MOMENT_FIELDS, "F", "Ce", "y", "R")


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
    if not isinstance(dcm.get("Ep"), dict):
        raise dcm.error("Ep", "is not a struct: SPM5 and early SPM8 had other parameters")
    moments = moments_of(dcm)
    names = _names(dcm, structure, moments.blocks)
    prior_covariance = moments.prior_covariance
    free = np.flatnonzero(prior_covariance.diagonal() > 0)
    covariance = moments.covariance[free][:, free].toarray()
    if not np.isfinite(covariance).all():
        raise dcm.error("Cp", "holds NaN or infinite values")
    if set(dcm.array("M.pE.A").diagonal()) in ({-0.5}, {-1.0}):
        logger.warning(
            "%s: the estimated self-connections are rates in Hz, as in SPM8, "
            "and not the log scale factors of later versions",
            dcm.source,
        )
    prediction, residual = (dcm.array(field) if dcm.has(field) else None for field in ("y", "R"))
    return SpmEstimate(
        names=tuple(names[index] for index in free),
        mean=moments.mean[free],
        covariance=covariance,
        prior_mean=moments.prior_mean[free],
        prior_covariance=prior_covariance[free][:, free].toarray(),
        free_energy=dcm.number("F"),
        noise_variance=_noise_variance(dcm, regions),
        prediction=prediction,
        residual=residual,
    )


def _names(dcm: Struct, structure: SpmStructure, blocks: Sequence[ParameterArray]) -> list[str]:
    """The names of the entries of `Ep`, in the order of `Cp`."""
    sizes = {block.place: block.size for block in blocks}
    if unknown := [field for field in sizes if field not in PARAMETER_FIELDS]:
        raise dcm.error("Ep", f"has parameters of another model: {', '.join(unknown)}")
    regions = len(structure.a)
    names = parameter_names(structure, shared_decay=sizes.get("decay") == 1 < regions)
    for field, size in sizes.items():
        expected = len(names[field])
        lacks_last_slices = field in ("B", "D") and size < expected and size % regions**2 == 0
        if size != expected and not lacks_last_slices:
            raise dcm.error(f"Ep.{field}", f"has {size} entries, but the model has {expected}")
    return [name for field, size in sizes.items() for name in names[field][:size]]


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
