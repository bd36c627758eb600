"""Time series, inputs and timing: from a DCM struct, or from SPM.mat with VOI files."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError
from hugedcm.io.matlab.sizes import size_text
from hugedcm.io.matlab.variables import Struct
from hugedcm.models.fmri.limits import check_spm_shape
from hugedcm.models.fmri.spm.names import distinct_names

logger = logging.getLogger(__name__)

# SPM.mat starts each input this many bins before the first scan, whatever their length.
LEAD_BINS = 32
_SPM_FIELDS = ("xY.RT", "xBF.T0", "Sess.U.u", "Sess.U.name", "Sess.U.dt")
_VOI_FIELDS = ("name", "Sess", "u", "X0", "Ic")
DATA_FIELDS = (
    *("Y.y", "Y.dt", "Y.X0", "Y.scale", "xY.u", "xY.Ic"),
    *("U.u", "U.dt", "TE", "delays", "M.delays"),
)


@dataclass(frozen=True)
class SpmData:
    """One run. Times are in seconds, and the first input bin starts with the first scan."""

    region_names: tuple[str, ...]
    bold: Array  # (scans, regions), in the original units
    confounds: Array  # (scans, columns)
    input_names: tuple[str, ...]
    inputs: Array  # (bins, inputs), centred only if the file holds them so
    dt: float
    tr: float
    te: float | None = None
    slice_times: Array | None = None  # (regions,), from the start of each scan
    adjusted: bool | None = None  # whether the VOIs were adjusted for a contrast
    glm_time: float | None = None  # when, from the start of a scan, the GLM samples its regressors


def read_session(spm_path: Path, voi_paths: Sequence[Path]) -> SpmData:
    """The regions of `VOI_*.mat` files, in the order given, with the inputs of their session."""
    if not voi_paths:
        raise InputError(f"{spm_path}: no VOI files are given with it")
    spm = Struct.load(spm_path, "SPM", _SPM_FIELDS, check_spm_shape)
    vois = [Struct.load(path, "xY", _VOI_FIELDS, check_spm_shape) for path in voi_paths]
    session = _session_of(spm, vois)
    series = [voi.array("u") for voi in vois]
    scans = series[0].size
    for voi, values in zip(vois, series, strict=True):
        if sorted(values.shape) != [1, scans]:
            cause = f"is {size_text(values.shape)}, but {vois[0].source} has {scans} scans"
            raise voi.error("u", cause)

    conditions = session.structs("U")
    if not conditions:
        raise session.error("U", "has no conditions, and a DCM needs at least one input")
    tr, dt = _seconds(spm, "xY.RT"), _seconds(conditions[0], "dt")
    columns, input_names = [], []
    for condition in conditions:
        values = condition.array("u")[LEAD_BINS:]
        if len(values) != round(scans * tr / dt):
            cause = f"covers {len(values) * dt / tr:g} scans, but {vois[0].source} has {scans}"
            raise condition.error("u", cause)
        columns.append(values)
        input_names += (condition.texts("name") + [""] * values.shape[1])[: values.shape[1]]

    names = [
        voi.text("name") or path.stem.removeprefix("VOI_")
        for voi, path in zip(vois, voi_paths, strict=True)
    ]
    return SpmData(
        region_names=distinct_names(names, "region", spm.source),
        bold=np.column_stack([values.ravel() for values in series]),
        confounds=_confounds(vois[0], "X0", scans),
        input_names=distinct_names(input_names, "input", spm.source),
        inputs=np.hstack(columns),
        dt=dt,
        tr=tr,
        adjusted=_are_adjusted(vois),
        glm_time=(spm.number("xBF.T0") - 1) * dt if spm.has("xBF.T0") else None,
    )


def _are_adjusted(vois: Sequence[Struct]) -> bool | None:
    """`Ic` is the contrast whose null space was removed: 0 for none, and NaN for everything."""
    contrasts = [voi.get("Ic") for voi in vois if isinstance(voi.get("Ic"), np.ndarray)]
    return any((one != 0).any() for one in contrasts) if contrasts else None


def _session_of(spm: Struct, vois: Sequence[Struct]) -> Struct:
    sessions = spm.structs("Sess")
    if not sessions:
        raise spm.error("Sess", "is missing or empty: this is not a first-level fMRI design")
    numbers = [voi.number("Sess") if voi.has("Sess") or len(sessions) > 1 else 1 for voi in vois]
    for voi, number in zip(vois, numbers, strict=True):
        if number != numbers[0]:
            cause = f"is {number:g}, but {vois[0].source} is from session {numbers[0]:g}"
            raise voi.error("Sess", cause)
    if numbers[0] not in range(1, len(sessions) + 1):
        cause = f"is {numbers[0]:g}, but {spm.source} has {len(sessions)} session(s)"
        raise vois[0].error("Sess", cause)
    return sessions[int(numbers[0]) - 1]


def data_of(dcm: Struct, region_names: tuple[str, ...], input_names: tuple[str, ...]) -> SpmData:
    """The data inside a DCM struct."""
    stored = dcm.array("Y.y")
    if stored.shape[1:] != (len(region_names),):
        cause = f"is {size_text(stored.shape)}, but the model has {len(region_names)} region(s)"
        raise dcm.error("Y.y", cause)
    bold = _original_series(dcm, stored)
    tr, dt = _seconds(dcm, "Y.dt"), _seconds(dcm, "U.dt")
    return SpmData(
        region_names=region_names,
        bold=bold,
        confounds=_confounds(dcm, "Y.X0", len(bold)),
        input_names=input_names,
        inputs=_inputs(dcm, len(bold), tr, dt),
        dt=dt,
        tr=tr,
        te=_echo_time(dcm),
        slice_times=_slice_times(dcm, len(region_names), tr, dt),
        adjusted=_are_adjusted(dcm.structs("xY")),
    )


def _original_series(dcm: Struct, stored: Array) -> Array:
    """Undo estimation, which removes each region's mean and multiplies by `Y.scale`."""
    if not dcm.has("Y.scale"):
        return stored
    scale = dcm.number("Y.scale")
    if scale <= 0:
        raise dcm.error("Y.scale", f"should be positive, but is {scale:g}")
    # The VOIs keep the means, and the true scale where a second estimation overwrote Y.scale.
    # They count only if they match: simulating or editing Y.y leaves them as they were.
    series = [voi.numeric("u") for voi in dcm.structs("xY") if voi.has("u")]
    if [np.shape(values) for values in series] == [(len(stored), 1)] * stored.shape[1]:
        original = np.column_stack(series)
        centred = original - original.mean(axis=0)
        spread = np.ptp(stored)
        for factor in (scale, spread / (np.ptp(centred) or 1.0)):
            if np.abs(factor * centred - stored).max() < 1e-6 * spread:
                return original
    return stored / scale


def _inputs(dcm: Struct, scans: int, tr: float, dt: float) -> Array:
    inputs = dcm.array("U.u")
    if len(inputs) == round(scans * tr / dt) + LEAD_BINS:
        logger.warning(
            "%s: U.u is %d bins longer than the run; they are dropped from its start, "
            "as the bins that SPM.mat holds before the first scan",
            dcm.source,
            LEAD_BINS,
        )
        return inputs[LEAD_BINS:]
    if abs(len(inputs) * dt - scans * tr) > tr:
        cause = f"lasts {len(inputs) * dt:g} s, but {scans} scans of {tr:g} s last {scans * tr:g} s"
        raise dcm.error("U.u", cause)
    return inputs


def _confounds(struct: Struct, field: str, scans: int) -> Array:
    if not struct.has(field):
        return np.ones((scans, 1))
    confounds = struct.array(field)
    if confounds.shape[:-1] != (scans,):
        raise struct.error(field, f"is {size_text(confounds.shape)}, but there are {scans} scans")
    return confounds


def _seconds(struct: Struct, field: str) -> float:
    seconds = struct.number(field)
    if seconds <= 0:
        raise struct.error(field, f"should be a positive time in seconds, but is {seconds:g}")
    return seconds


def _echo_time(dcm: Struct) -> float | None:
    if not dcm.flag("TE"):
        return None
    te = _seconds(dcm, "TE")
    if te < 1:
        return te
    # The slip goes unnoticed in versions of SPM that never use the value.
    logger.warning("%s: TE is %g, which is taken to be in milliseconds", dcm.source, te)
    return te / 1000


def _slice_times(dcm: Struct, regions: int, tr: float, dt: float) -> Array | None:
    field = next((field for field in ("delays", "M.delays") if dcm.has(field)), None)
    if field is None:
        return None
    delays = dcm.array(field).ravel()
    if delays.size not in (1, regions):
        raise dcm.error(field, f"has {delays.size} entries for {regions} region(s)")
    if delays.min() < 0 or delays.max() > tr + 1.5 * dt:
        raise dcm.error(field, f"should lie between 0 and the TR of {tr:g} s: {delays.tolist()}")
    # SPM samples at the start of the bin that ends nearest to the delay.
    bins = np.maximum(np.floor(delays / dt + 0.5), 1) - 1
    return np.round(bins * dt, 12) * np.ones(regions)
