"""One DCM struct: its kind, its model, and with them its data and estimate."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Mask
from hugedcm.core.errors import InputError
from hugedcm.io.matlab.sizes import size_text
from hugedcm.io.matlab.variables import Cells, Struct
from hugedcm.models.fmri.limits import check_spm_shape
from hugedcm.models.fmri.network import Coupling, Network
from hugedcm.models.fmri.spm.data import DATA_FIELDS, SpmData, data_of
from hugedcm.models.fmri.spm.estimate import ESTIMATE_FIELDS, SpmEstimate, estimate_of
from hugedcm.models.fmri.spm.names import distinct_names
from hugedcm.models.fmri.spm.settings import warn_of_unused_settings

logger = logging.getLogger(__name__)

_FMRI_PARAMETER = re.compile(r"[ABCD]\[|transit|decay|epsilon")
MEEG_FIELDS = ("Sname", "Lpos", "xY.Dfile", "options.spatial")
DCM_FIELDS = (
    *("name", "a", "b", "c", "d", "options", "M.IS", "M.f", "M.g", "Y.P.wav"),
    *MEEG_FIELDS,
    *DATA_FIELDS,
    *ESTIMATE_FIELDS,
)


@dataclass(frozen=True)
class SpmStructure:
    """Which connections exist. A template may name neither its regions nor its inputs."""

    region_names: tuple[str, ...] | None
    input_names: tuple[str, ...] | None
    a: Mask  # [to, from], with the diagonal on
    b: Mask  # [input, to, from]
    c: Mask  # [to, input]
    d: Mask  # [gate, to, from], all off in a bilinear model
    centre: bool  # whether each input has its mean removed before fitting

    def network(self) -> Network:
        """Inputs that act on nothing are left out. The regions and inputs must have names."""
        regions, inputs = self.region_names or (), self.input_names or ()
        couplings = [Coupling("A", regions[j], regions[i]) for i, j in np.argwhere(self.a)]
        couplings += [Coupling("C", inputs[u], regions[i]) for i, u in np.argwhere(self.c)]
        couplings += [
            Coupling("B", regions[j], regions[i], inputs[u]) for u, i, j in np.argwhere(self.b)
        ]
        couplings += [
            Coupling("D", regions[j], regions[i], regions[g]) for g, i, j in np.argwhere(self.d)
        ]
        used = np.flatnonzero(self.c.any(axis=0) | self.b.any(axis=(1, 2)))
        return Network.of(regions, [inputs[index] for index in used], couplings)


@dataclass(frozen=True)
class SpmDcm:
    source: str  # for messages, such as "GCM.mat, row 3"
    name: str
    structure: SpmStructure
    data: SpmData | None
    estimate: SpmEstimate | None


def read_dcm(path: Path, *, ignore_variant: bool = False) -> SpmDcm:
    """Read a `DCM_*.mat` file.

    With `ignore_variant`, a DCM that is two-state, stochastic or spectral, or has hidden regions,
    gives its masks and data, without its estimate, instead of being refused.
    """
    # Y.Q grows with the square of the regions, which is too much to load for a whole GCM.
    dcm = Struct.load(path, "DCM", (*DCM_FIELDS, "Y.Q"), check_spm_shape)
    return dcm_of(dcm, path.stem, ignore_variant)


def dcm_of(dcm: Struct, name: str = "", ignore_variant: bool = False) -> SpmDcm:
    """From a struct that was loaded with `DCM_FIELDS`. Its own name wins over the one given."""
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

    estimate = _estimate(dcm, structure) if data and dcm.has("Ep") and not variant else None
    if data and not variant:
        warn_of_unused_settings(dcm, structure.network(), estimate)
    return SpmDcm(dcm.source, dcm.text("name") or name, structure, data, estimate)


def _estimate(dcm: Struct, structure: SpmStructure) -> SpmEstimate | None:
    """A faulty estimate is left out, since the data can still be fitted."""
    try:
        if not isinstance(dcm.get("Ep"), dict):
            raise dcm.error("Ep", "is not a struct: SPM5 and early SPM8 had other parameters")
        estimate = estimate_of(dcm, structure.region_names, structure.input_names, strict=False)
        if strange := [name for name in estimate.names if not _FMRI_PARAMETER.match(name)]:
            raise dcm.error("Ep", f"has {strange[0]}, which does not fit this model")
        if set(dcm.array("M.pE.A").diagonal()) in ({-0.5}, {-1.0}):
            logger.warning(
                "%s: the estimated self-connections are rates in Hz, as in SPM8, "
                "and not the log scale factors of later versions",
                dcm.source,
            )
    except InputError as error:
        logger.warning("%s; the stored estimate is left out", error)
        return None
    return estimate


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
