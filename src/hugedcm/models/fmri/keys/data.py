"""The part of a study file that says where the data are and how they were recorded."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from hugedcm.core.wording import suggestion
from hugedcm.io.images import limits
from hugedcm.io.images.bids_keys import Bids
from hugedcm.io.images.roi_keys import Roi, Summary
from hugedcm.io.section import Count, NonNegative, Positive, Section, Text, Texts, as_list
from hugedcm.models.fmri.kernels.fields import FIELDS
from hugedcm.models.study import PeopleData

Strategy = Literal[
    "motion6",
    "motion12",
    "motion24",
    "wm_csf",
    "global_signal",
    "acompcor",
    "tcompcor",
    "cosine",
    "scrub",
]


SOURCES = ("timeseries", "bold", "bids", "dcm", "gcm", "spm")


class ConfoundChoice(Section):
    """Which confounds to use. With neither `columns` nor `strategy`, the whole table is used."""

    columns: Texts = Field(default_factory=list)
    """Column names, or patterns such as `trans_*`."""

    strategy: list[Strategy] = Field(default_factory=list)
    """Named sets of fMRIPrep's columns, which add to each other and to `columns`. `acompcor` and
    `tcompcor` bring `cosine` with them."""

    components: Count = 5
    """How many components `acompcor` and `tcompcor` each take."""

    fd_threshold: Positive = 0.5
    """`scrub` gives a regressor to each scan whose framewise displacement exceeds this, in mm."""

    std_dvars_threshold: Positive = 1.5
    """`scrub` gives a regressor to each scan whose standardised DVARS exceeds this."""

    outliers: bool = True
    """Add the `non_steady_state_outlier*` and `motion_outlier*` columns to the chosen ones."""

    @field_validator("strategy", mode="before")
    @classmethod
    def _refuse_unknown_strategies(cls, given: Any) -> Any:
        known = get_args(Strategy)
        for name in as_list(given) or ():
            if name not in known:
                raise ValueError(f"unknown strategy '{name}'; {suggestion(str(name), known)}")
        return as_list(given)


class InputDefinition(Section):
    """One input of the model. A bare name or list stands for `conditions`."""

    conditions: Annotated[Texts, Field(min_length=1)] | None = None
    """The trial types that are pooled into this input. By default, the input's own name."""

    all_events: bool = False
    """Take every row of the events table, which then needs no column of conditions."""

    column: Text | None = None
    """The column that holds this input's conditions. By default, `data.condition_column`."""

    amplitude: Text | None = None
    """The column that holds each event's amplitude, used as it is. By default, all are 1."""

    duration: NonNegative | None = None
    """The duration of every event in seconds, in place of the table's `duration` column."""

    file: Text | None = None
    """Path pattern of this input's own file: FSL's three columns (onset, duration, amplitude), or
    AFNI's stimulus times, with a row for each run."""

    format: Literal["fsl", "afni"] | None = None
    """Which of the two that is. By default `afni` if its times have `*` or `:`, and else `fsl`."""

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, given: Any) -> Any:
        return given if isinstance(given, dict | cls) else {"conditions": given}

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        given = self.model_dump(exclude_defaults=True).keys()
        if self.format and not self.file:
            raise ValueError("'format' needs 'file'")
        with_file = {"file", "format"} | ({"duration"} if self.format == "afni" else set())
        for key, excluded in ("file", given - with_file), ("all_events", {"conditions", "column"}):
            if key in given and (clashing := sorted(given & excluded)):
                unless = ", except under `format: afni`" * (clashing[0] == "duration")
                raise ValueError(f"'{key}' cannot be combined with '{clashing[0]}'{unless}")
        return self


class FmriData(PeopleData):
    """The data. Paths are relative to the study file, and may hold `{participant_id}`, `{session}`
    and `{run}`. One of `timeseries`, `bold`, `bids`, `dcm`, `gcm` and `spm` gives the signal.
    """

    timeseries: Text | None = None
    """Tables with a column for each region, or one long table with `id_column` (and `run`).
    With `{region}` in the path, a file for each region. Or CONN's `ROI_Subject*_Session*.mat`."""
    region_columns: dict[Text, Text] = Field(default_factory=dict)
    """What those files call a region, if not by its name: `{V1: 17}` or `{V1: Mean_1}`. Columns
    without a header are `column_1` and so on."""
    bold: Text | None = None
    """Preprocessed 4-D images."""
    bids: Bids | None = None
    """A BIDS or fMRIPrep folder."""
    dcm: Text | None = None
    """SPM's `DCM_*.mat` files."""
    gcm: Text | None = None
    """An SPM `GCM_*.mat` file; its first column is used."""
    spm: Text | None = None
    """`SPM.mat` files, to go with `vois`."""
    vois: dict[Text, Text] | Text | None = None
    """Each region's `VOI_*.mat`, or one path with `{region}` in it."""
    ignore_dcm_variant: bool = False
    """Take data and network from a DCM that is two-state, stochastic or spectral, or has hidden
    regions, and fit ours to them."""

    rois: dict[Text, Roi] = Field(default_factory=dict)
    """Where each region lies in the images."""
    brain_mask: Text | None = None
    """A mask that restricts every region. By default fMRIPrep's, if there is one."""
    summary: Summary = "auto"
    """How a region's voxels become one series. `auto` is the eigenvariate, but the mean (with a
    warning) where the two correlate less than 0.5."""

    events: Text | None = None
    """Tables of `onset` and `duration` in seconds, with a column of conditions; or CONN's."""
    condition_column: Text = "trial_type"
    """That column."""
    event_columns: Texts | None = None
    """The column names of events tables that have no header."""
    inputs: dict[Text, InputDefinition] = Field(default_factory=dict)
    """What each input is made of. By default, the events whose condition is its name."""

    confounds: Text | None = None
    """Tables of nuisance regressors, with a row for each scan."""
    confound_choice: ConfoundChoice | None = None
    """Which of their columns to use. By default all."""
    high_pass: Annotated[float, Field(ge=10)] | None = None
    """Project out cosines whose period is at least this many seconds, such as 128."""
    detrend: Literal["none", "mean", "linear"] | None = None
    """What else is projected out of each run. By default `linear`; `none` in the paper's preset,
    and `mean` under `toolbox`."""
    rescale: Literal["auto", "none", "percent", "spm"] | None = None
    """`percent` divides by each series' baseline; `spm` shrinks each subject's range to at most 4.
    `auto` leaves data that look like percent signal change alone, and else takes `percent` if
    they have a baseline and `spm` if not. By default `auto`; `none` in the paper's preset, and
    `spm` under `toolbox`."""

    noise: Literal["ar1", "white"] | None = None
    """`ar1` estimates the noise's autocorrelation in each run and region, and whitens it away.
    By default `ar1`; `white` under the presets `paper` and `toolbox`."""

    tr: Annotated[float, Field(ge=limits.SHORTEST_TR, le=limits.LONGEST_TR)] | None = None
    """The repetition time in seconds. By default from the sidecar, or else the image's header."""
    tr_column: Text | None = None
    """A column of the participants table with each subject's TR, in place of `tr`."""
    te: Annotated[float, Field(ge=limits.SHORTEST_TE, le=limits.LONGEST_TE)] | None = None
    """The echo time in seconds. By default from the sidecar or DCM file, or else 0.04. The
    preset `toolbox` always takes 0.04."""
    slice_time: NonNegative | dict[Text, NonNegative] | None = None
    """Seconds from the start of a scan to its reading, for all regions or for each. By default the
    sidecar's `StartTime`, the DCM's delays or the middle of a sparse acquisition (by `SliceTiming`
    or `DelayTime`). Failing those TR/2; one Euler step before TR in the paper's preset, and one
    before TR/2 under `toolbox`."""
    field_strength: float = 1.5
    """1.5, 3 or 7 tesla. SPM uses the constants of 1.5 T at every field strength."""

    @property
    def source(self) -> str | None:
        return next((key for key in SOURCES if getattr(self, key) is not None), None)

    @field_validator("field_strength")
    @classmethod
    def _known_field(cls, tesla: Any) -> Any:
        if tesla not in FIELDS:
            raise ValueError(f"must be 1.5, 3 or 7, not {tesla:g}")
        return tesla

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        given = self.model_dump(exclude_defaults=True).keys()
        sources = [key for key in SOURCES if key in given]
        if len(sources) > 1:
            raise ValueError(f"give only one of '{sources[0]}' and '{sources[1]}'")
        if {"tr", "tr_column"} <= given:
            raise ValueError("give only one of 'tr' and 'tr_column'")
        for key, needed in _NEEDS.items():
            if needed == ("rois",) and "atlas" in type(self).model_fields:
                needed = ("atlas", "rois")
            if key in given and not given & set(needed):
                raise ValueError(f"'{key}' needs {' or '.join(repr(one) for one in needed)}")
        if given & {"dcm", "gcm", "spm"} and (clash := sorted(given & {"events", "inputs"})):
            raise ValueError(f"'{clash[0]}' is not used with SPM's files, which hold the inputs")
        choice = self.confound_choice
        if choice and not (self.confounds or choice.columns or choice.strategy):
            raise ValueError("'confound_choice' needs 'strategy' or 'columns' for fMRIPrep's table")
        return self


_NEEDS = {
    "region_columns": ("timeseries",),
    "bold": ("rois",),
    "bids": ("rois",),
    "rois": ("bold", "bids"),
    "brain_mask": ("bold", "bids"),
    "spm": ("vois",),
    "vois": ("spm",),
    "label": ("participants", "bids"),
    "tr_column": ("participants", "bids"),
    "confound_choice": ("confounds", "bids"),
}
