"""What SPM's files say about a DCM for fMRI."""

from dataclasses import dataclass, field

from hugedcm.core.arrays import Array, Mask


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
    scale: float = 1.0  # an estimate refers to `bold` times this
    # Whether the VOIs were adjusted for a contrast: their history, and no part of the data.
    adjusted: bool | None = field(default=None, compare=False)
    glm_time: float | None = None  # when, from the start of a scan, the GLM samples its regressors


@dataclass(frozen=True)
class SpmEstimate:
    """Prior and posterior of the free parameters, in the order of `names`."""

    names: tuple[str, ...]
    mean: Array
    covariance: Array
    prior_mean: Array
    prior_covariance: Array
    free_energy: float
    noise_variance: Array | None = None  # (regions,)
    prediction: Array | None = None  # (scans, regions), without confounds
    residual: Array | None = None  # (scans, regions), with confounds projected out


@dataclass(frozen=True)
class SpmDcm:
    source: str  # for messages, such as "GCM.mat, row 3"
    name: str
    participant_id: str | None
    structure: SpmStructure
    data: SpmData | None = None
    estimate: SpmEstimate | None = None
