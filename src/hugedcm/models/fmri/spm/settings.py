"""The settings of a DCM struct that change SPM's model, but are not carried over to ours."""

import logging
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from hugedcm.core.wording import abridged
from hugedcm.io.matlab.variables import Cells, Struct
from hugedcm.models.fmri.spm.names import parameter_names
from hugedcm.models.fmri.spm.types import SpmEstimate, SpmStructure

logger = logging.getLogger(__name__)

# Under their names in SPM12 and in SPM5.
USUAL_EQUATIONS = {"M.f": ("spm_fx_fmri", "spm_fx_dcm"), "M.g": ("spm_gx_fmri", "spm_gx_dcm")}
USUAL_NOISE_PRIOR = {"options.hE": 6.0, "options.hC": 1 / 128}
PRIOR_OPTIONS = ("pE", "pC", "precision", "decay", "v")


def warn_of_unused_settings(
    dcm: Struct, structure: SpmStructure, estimate: SpmEstimate | None
) -> None:
    for setting, instead in _unused_settings(dcm, structure, estimate):
        logger.warning(f"%s: %s; {instead}", dcm.source, setting)


def _unused_settings(
    dcm: Struct, structure: SpmStructure, estimate: SpmEstimate | None
) -> Iterator[tuple[str, str]]:
    """Each setting, and what is done instead."""
    for field, usual in USUAL_EQUATIONS.items():
        if (name := dcm.text(field)) and name not in usual:
            yield f"{field} is '{name:.60}'", "the usual equations are fitted instead"
    for option in "endogenous", "backwards":
        if _differs(dcm, f"options.{option}", 0.0):
            yield f"options.{option} is on", "the usual model is fitted instead"

    own = [f"options.{option}" for option in PRIOR_OPTIONS if dcm.has(f"options.{option}")]
    own += [field for field, usual in USUAL_NOISE_PRIOR.items() if _differs(dcm, field, usual)]
    own += [field for field in ("M.pE", "M.pC") if dcm.has(field) and not dcm.has("Ep")]
    if own:
        yield f"sets priors of its own ({', '.join(own)})", "the study's priors are used instead"
    weighted = [
        mask for mask in "abcd" if dcm.has(mask) and not np.isin(dcm.array(mask), (0, 1)).all()
    ]
    if weighted:
        yield f"has values other than 0 and 1 in {', '.join(weighted)}", "they only count as on"
    if estimate and (fixed := _fixed_couplings(structure, estimate)):
        yield f"M.pC switches off {abridged(fixed, 3)}", "all that the masks have on is fitted"
    for field in "options.maxnodes", "options.nmax":
        if isinstance(most := dcm.get(field), np.ndarray) and most.max() < len(structure.a):
            yield f"{field} confines A to {most.max():g} modes", "A is fitted without that limit"
    if dcm.has("Y.Q") and not _is_white_by_region(dcm.get("Y.Q"), len(structure.a)):
        yield "Y.Q is not white noise for each region", "the study's data.noise is used instead"


def _differs(dcm: Struct, field: str, usual: float) -> bool:
    value = dcm.get(field)
    return isinstance(value, np.ndarray) and not np.allclose(value, usual)


def _fixed_couplings(structure: SpmStructure, estimate: SpmEstimate) -> list[str]:
    """Those that are on in the masks but had no prior variance, as in a reduced model."""
    names, free = parameter_names(structure, shared_decay=False), set(estimate.names)
    # MATLAB's order has the first index running fastest, and the gates last.
    masks = {
        "A": structure.a.T,
        "B": structure.b.transpose(0, 2, 1),
        "C": structure.c.T,
        "D": structure.d.transpose(0, 2, 1),
    }
    on = (names[field][index] for field, mask in masks.items() for index in np.flatnonzero(mask))
    return [name for name in on if name not in free]


def _is_white_by_region(components: object, regions: int) -> bool:
    entries = components if isinstance(components, Cells) else [components]
    matrices = [one for one in entries if getattr(one, "ndim", None) == 2]
    return len(matrices) == regions and all(
        np.array_equal(*scipy.sparse.coo_array(one).nonzero()) for one in matrices
    )
