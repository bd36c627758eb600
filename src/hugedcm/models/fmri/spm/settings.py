"""The settings of a DCM struct that change SPM's model, but are not carried over to ours."""

import logging
from collections.abc import Iterator

import numpy as np
import scipy.sparse

from hugedcm.core.wording import abridged
from hugedcm.io.matlab.variables import Cells, Struct
from hugedcm.models.fmri.network import Network
from hugedcm.models.fmri.spm.estimate import SpmEstimate

logger = logging.getLogger(__name__)

# Under their names in SPM12 and in SPM5.
USUAL_EQUATIONS = {"M.f": ("spm_fx_fmri", "spm_fx_dcm"), "M.g": ("spm_gx_fmri", "spm_gx_dcm")}
USUAL_NOISE_PRIOR = {"options.hE": 6.0, "options.hC": 1 / 128}
PRIOR_OPTIONS = ("pE", "pC", "precision", "decay", "v")


def warn_of_unused_settings(dcm: Struct, network: Network, estimate: SpmEstimate | None) -> None:
    for setting, instead in _unused_settings(dcm, network, estimate):
        logger.warning(f"%s: %s; {instead}", dcm.source, setting)


def _unused_settings(
    dcm: Struct, network: Network, estimate: SpmEstimate | None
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
    if estimate and (fixed := [n for n in network.coupling_names if n not in estimate.names]):
        yield f"M.pC switches off {abridged(fixed, 3)}", "all that the masks have on is fitted"
    for field in "options.maxnodes", "options.nmax":
        if isinstance(most := dcm.get(field), np.ndarray) and most.max() < len(network.regions):
            yield f"{field} confines A to {most.max():g} modes", "A is fitted without that limit"
    if dcm.has("Y.Q") and not _is_white_by_region(dcm.get("Y.Q"), len(network.regions)):
        yield "Y.Q is not white noise for each region", "the study's data.noise is used instead"


def _differs(dcm: Struct, field: str, usual: float) -> bool:
    value = dcm.get(field)
    return isinstance(value, np.ndarray) and not np.allclose(value, usual)


def _is_white_by_region(components: object, regions: int) -> bool:
    entries = components if isinstance(components, Cells) else [components]
    matrices = [one for one in entries if getattr(one, "ndim", None) == 2]
    return len(matrices) == regions and all(
        np.array_equal(*scipy.sparse.coo_array(one).nonzero()) for one in matrices
    )
