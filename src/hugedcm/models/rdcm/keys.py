"""The sections of a study file for regression DCM."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from hugedcm.core import limits
from hugedcm.io.images.roi_keys import Summary
from hugedcm.io.section import Count, NonNegative, Section, Text, Texts, as_list
from hugedcm.models.fmri.keys.data import FmriData
from hugedcm.models.fmri.keys.simulation import FmriSimulation

MOST_REGIONS = 500
ALL = "all"

Share = Annotated[float, Field(gt=0, lt=1)]


class RdcmData(FmriData):
    """The data, as for `fmri`. Without events they are resting state. `timeseries` may also be
    CIFTI (`.ptseries.nii`) or NumPy (`.npy`) files, and regions may be missing in some subjects.
    """

    atlas: Text | None = None
    """An image of labels, each of which becomes a region of `bold` or `bids`."""
    atlas_labels: Text | None = None
    """A table of the labels' `index`, `name` and perhaps `network`. By default the one beside the
    atlas. With `timeseries`, it names the columns of files without a header, and their networks."""
    summary: Summary = "mean"
    """How a region's voxels become one series."""
    detrend: Literal["none", "mean", "linear"] | None = None
    """What else is projected out of each run. By default `linear`; `none` under `toolbox`."""
    slice_time: NonNegative | None = None
    """Seconds from the start of a scan to its reading, which times the inputs. By default the
    sidecar's, or else TR/2. The preset `toolbox` reads each scan at its start."""

    @property
    def has_regions_in_images(self) -> bool:
        return bool(self.rois or self.atlas)

    @model_validator(mode="after")
    def _check_atlas(self) -> Self:
        if self.atlas and self.rois:
            raise ValueError("give only one of 'atlas' and 'rois'")
        if self.atlas and self.source not in ("bold", "bids"):
            raise ValueError("'atlas' needs 'bold' or 'bids'; to name columns, use 'atlas_labels'")
        return self


class ConnectionMask(Section):
    """A square table, such as one of streamline counts, that says which connections exist."""

    mask: Text
    """Its file. Rows and columns are matched with the regions by name, or else by their order."""
    threshold: float = 0.0
    """A connection exists where the value is above this."""
    rows: Literal["targets", "sources"] | None = None
    """What the rows are. By default targets, and a table with only one triangle filled counts in
    both directions."""


class ToolboxSettings(Section):
    """Options of TAPAS rDCM, for `preset: toolbox`."""

    filter: NonNegative = 1.0
    """The strength of its filter of frequencies; 0 for none."""
    simulated: bool = False
    """Its mode for its own simulations, which has no constant and scales the inputs otherwise."""
    restarts: Annotated[Count, Field(le=limits.MOST_RESTARTS)] = 100
    """Of a sparse fit, for each region and each value of `sparsity`."""
    order: Literal["random", "fixed"] = "random"
    """Of a sparse fit's updates. `fixed` takes the regions' order, once."""


def _as_connections(given: Any) -> Any:
    return given if isinstance(given, dict | ConnectionMask) else as_list(given)


class RdcmNetwork(Section):
    """The network. Self-connections always exist."""

    regions: Annotated[Texts, Field(max_length=MOST_REGIONS)] = Field(default_factory=list)
    """The regions' names. By default every column of the tables, or every label of the atlas."""
    connections: Annotated[list[Text] | ConnectionMask, BeforeValidator(_as_connections)] = Field(
        default=[ALL]
    )
    """`all`, a list such as `[V1 -> V5, V5 <-> SPC]`, or `{mask: FILE}`."""
    driving: dict[Text, Texts] = Field(default_factory=dict)
    """For each input, the regions that it drives, or `all`. By default, if `data` has events or
    inputs, each of them drives all."""
    center_inputs: bool = False
    """Subtract each input's mean over each run. That matters only under `toolbox`."""
    method: Literal["ridge", "sparse"] = "ridge"
    """For fits of each subject alone. `sparse` also infers which connections exist."""
    sparsity: Annotated[list[Share], BeforeValidator(as_list)] = Field(default_factory=list)
    """The shares of existing connections among which a sparse fit chooses. By default a grid."""
    band: tuple[NonNegative, NonNegative] | None = None
    """Use only these frequencies, in Hz, as when sites have filtered differently. By default all
    that a run has power at."""
    networks: dict[Text, Texts] = Field(default_factory=dict)
    """Each network's regions, to order the figures. By default from the atlas's table, from
    Schaefer's names, or else from the mean correlations."""
    toolbox: ToolboxSettings = ToolboxSettings()

    @model_validator(mode="before")
    @classmethod
    def _refuse_modulation(cls, given: Any) -> Any:
        for key in "modulating", "gating":
            if isinstance(given, dict) and given.get(key):
                raise ValueError(
                    f"'{key}': regression DCM is linear, so nothing can change its connections; "
                    "remove the key, or use 'subject_model: fmri'"
                )
        return given

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.sparsity and self.method != "sparse":
            raise ValueError("'sparsity' needs 'method: sparse'")
        if self.band and self.band[0] >= self.band[1]:
            raise ValueError("'band' must give the lower frequency first, and then a higher one")
        return self


class RdcmSimulation(FmriSimulation):
    """A cohort simulated from the model's own equation, in place of recorded data. The TR comes
    from `data`. Self-connections are -0.5 / TR unless a group gives them.
    """

    connectivity_sd: NonNegative | dict[Text, NonNegative] = Field(default_factory=dict)
    """The spread of subjects about their group's mean, for all or by kind or name. By default a
    tenth of the prior's SD."""
