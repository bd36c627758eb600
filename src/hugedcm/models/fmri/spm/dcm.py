"""One DCM struct: its kind, its model, and with them its data and estimate."""

import logging
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Mask
from hugedcm.core.errors import InputError
from hugedcm.io.matlab.sizes import size_text
from hugedcm.io.matlab.variables import Cells, Struct
from hugedcm.models.fmri.spm.data import DATA_FIELDS, data_of
from hugedcm.models.fmri.spm.estimate import ESTIMATE_FIELDS, estimate_of
from hugedcm.models.fmri.spm.names import distinct_names
from hugedcm.models.fmri.spm.participants import (
    ID_FIELDS,
    participant_in_path,
    participant_in_struct,
)
from hugedcm.models.fmri.spm.settings import warn_of_unused_settings
from hugedcm.models.fmri.spm.types import SpmDcm, SpmStructure

logger = logging.getLogger(__name__)

MEEG_FIELDS = ("Sname", "Lpos", "xY.Dfile", "options.spatial")
DCM_FIELDS = (
    *("a", "b", "c", "d", "options", "M.IS", "M.f", "M.g", "Y.P.wav"),
    *("Y.name", "xY.name", "U.name"),
    *ID_FIELDS,
    *MEEG_FIELDS,
    *DATA_FIELDS,
    *ESTIMATE_FIELDS,
)


def read_dcm(path: Path, *, ignore_variant: bool = False) -> SpmDcm:
    """Read a `DCM_*.mat` file.

    With `ignore_variant`, a DCM that is two-state, stochastic or spectral, or has hidden regions,
    gives its masks and data, without its estimate, instead of being refused.
    """
    # Y.Q grows with the square of the regions, which is too much to load for a whole GCM.
    return dcm_of(Struct.load(path, "DCM", (*DCM_FIELDS, "Y.Q")), path, ignore_variant)


def dcm_of(dcm: Struct, own_file: Path | None, ignore_variant: bool) -> SpmDcm:
    if kind := _other_kind(dcm):
        raise _refusal(dcm, kind)
    if variant := _variant(dcm):
        if not ignore_variant:
            remedy = "; to fit our model to its series, set data.ignore_dcm_variant"
            raise _refusal(dcm, variant, remedy)
        logger.warning("%s: is a %s; only its masks and data are used", dcm.source, variant)

    structure, data = _structure(dcm), None
    if dcm.has("Y.y"):
        if not structure.input_names or not dcm.has("U.u"):
            raise dcm.error("U.u", "is missing or empty, and a DCM needs at least one input")
        data = data_of(dcm, structure.region_names or (), structure.input_names)

    estimate = None if variant else estimate_of(dcm, structure)
    if data and not variant:
        warn_of_unused_settings(dcm, structure, estimate)

    return SpmDcm(
        source=dcm.source,
        name=dcm.text("name") or (own_file.stem if own_file else ""),
        participant_id=participant_in_path(own_file) or participant_in_struct(dcm),
        structure=structure,
        data=data,
        estimate=estimate,
    )


def _other_kind(dcm: Struct) -> str | None:
    """The kind of a DCM whose masks or data mean something else altogether."""
    if not dcm.has("a") and any(map(dcm.has, MEEG_FIELDS)):
        return "DCM for M/EEG"
    if dcm.has("Y.P.wav") or "fnirs" in dcm.text("M.g"):
        return "DCM for fNIRS"
    if dcm.text("options.nmm"):
        return "neural-mass DCM (options.nmm is set)"
    if isinstance(dcm.get("a"), Cells):
        return "neural-mass DCM (DCM.a is a cell array of forward and backward connections)"
    return None


def _refusal(dcm: Struct, kind: str, remedy: str = "") -> InputError:
    estimates = "its estimates" if dcm.has("Ep") else "estimates that SPM has made of it"
    return InputError(
        f"{dcm.source}: is a {kind}; only deterministic, one-state DCMs of fMRI time series can be "
        f"fitted. To cluster {estimates}, use `subject_model: posteriors` with `data.gcm`{remedy}"
    )


def _variant(dcm: Struct) -> str | None:
    # Spectral DCMs often have `stochastic` on as well, so they are looked for first.
    if dcm.text("options.analysis").upper() == "CSD" or "csd" in dcm.text("M.IS"):
        return "spectral DCM (cross-spectral densities)"
    kinds = {"induced": "spectral", "two_state": "two-state", "stochastic": "stochastic"}
    for option, kind in kinds.items():
        if dcm.flag(f"options.{option}"):
            return f"{kind} DCM (options.{option} is on)"
    if dcm.flag("options.hidden"):
        return "DCM with hidden regions (options.hidden), whose series are only placeholders"
    return None


def _structure(dcm: Struct) -> SpmStructure:
    a = dcm.array("a") != 0
    regions = len(a)
    if a.shape != (regions, regions):
        raise dcm.error("a", f"should be square, but is {size_text(a.shape)}")
    if dcm.has("U.u"):
        inputs = dcm.numeric("U.u").shape[1]
    else:
        inputs = dcm.array("c").shape[1] if dcm.has("c") else 0
    c = dcm.array("c") != 0 if dcm.has("c") else np.zeros((regions, inputs), bool)
    if c.shape != (regions, inputs):
        raise _misfit(dcm, "c", (regions, inputs))

    region_names = dcm.texts("Y.name")
    if not any(region_names):
        region_names = [voi.text("name") for voi in dcm.structs("xY")]
    return SpmStructure(
        region_names=_names(dcm, "Y.name", region_names, "region", regions),
        input_names=_names(dcm, "U.name", dcm.texts("U.name"), "input", inputs),
        a=a | np.eye(regions, dtype=bool),
        b=_gated_mask(dcm, "b", regions, inputs),
        c=c,
        d=_gated_mask(dcm, "d", regions, regions),
        centre=dcm.flag("options.centre"),
    )


def _gated_mask(dcm: Struct, field: str, regions: int, gates: int) -> Mask:
    """[gate, to, from]. Scripts that assign only some slices leave the last ones out."""
    mask = np.zeros((gates, regions, regions), bool)
    if dcm.flag(field):
        stored = np.atleast_3d(dcm.array(field) != 0)
        if stored.shape[:-1] != (regions, regions) or stored[..., gates:].any():
            raise _misfit(dcm, field, (regions, regions, gates))
        mask[: stored.shape[2]] = np.moveaxis(stored, 2, 0)[:gates]
    return mask


def _misfit(dcm: Struct, field: str, expected: tuple[int, ...]) -> InputError:
    found = size_text(dcm.numeric(field).shape)
    return dcm.error(field, f"is {found}, but the regions and inputs need {size_text(expected)}")


def _names(
    dcm: Struct, field: str, names: list[str], kind: str, count: int
) -> tuple[str, ...] | None:
    if not any(names):
        if not dcm.has("Y.y"):
            return None
        names = [""] * count
    if len(names) != count:
        raise dcm.error(field, f"has {len(names)} name(s) for {count} {kind}(s)")
    return distinct_names(names, kind, dcm.source)
