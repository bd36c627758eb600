"""The part of a study file that describes a simulated cohort."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hugedcm.io.images.limits import MOST_SCANS
from hugedcm.io.section import Count, NonNegative, Positive, Section, Text
from hugedcm.models.fmri.limits import MOST_RUNS
from hugedcm.models.simulation import SimulatedCohort
from hugedcm.models.study import unknown_names


class SimulatedInput(Section):
    """The events of one input: either `onsets`, or a `count` of random ones."""

    duration: NonNegative
    """Of each event, in seconds."""
    onsets: list[NonNegative] | None = None
    """In seconds."""
    every: Annotated[float, Field(ge=0.05)] | None = None
    """Repeat the `onsets` with this period until the run ends."""
    count: Annotated[int, Field(ge=1, le=MOST_SCANS)] | None = None
    """So many events at random, without overlap; the same for all subjects."""
    between: tuple[NonNegative, NonNegative] | None = None
    """The seconds within which they fall. By default the whole run."""

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if (self.onsets is None) == (self.count is None):
            raise ValueError("give either 'onsets' or 'count'")
        if (self.every and not self.onsets) or (self.between and not self.count):
            raise ValueError("'every' goes with 'onsets', and 'between' with 'count'")
        return self


class FmriSimulation(SimulatedCohort):
    """A simulated cohort, in place of recorded data. TR and TE come from `data`."""

    scans: Annotated[int, Field(ge=8, le=MOST_SCANS)]
    """In each run."""
    runs: Annotated[Count, Field(le=MOST_RUNS)] = 1
    """For each subject."""
    inputs: dict[Text, SimulatedInput] = Field(default_factory=dict)
    """Each input's events. By default they are read from `data.events`."""
    connectivity_sd: NonNegative | dict[Text, NonNegative] = 0.1
    """The spread of subjects about their group's mean, for all or by kind or name (else 0.1)."""
    haemodynamic_sd: NonNegative = 0.01
    """The same for transit, decay and epsilon."""
    snr: Positive = 1.0
    """Each region's signal SD over its noise SD."""
    autocorrelation: Annotated[float, Field(gt=-1, lt=1)] = 0.0
    """The noise's correlation from one scan to the next."""
    stability: Literal["eigenvalue", "singular_value"] = "eigenvalue"
    """A subject is redrawn unless its response is finite and A's eigenvalues have negative real
    parts. `singular_value` also keeps A's largest singular value below 1, as the toolbox does."""
    images: bool = False
    """Render the cohort as NIfTI files in BIDS layout, and extract it from those."""

    def name_problems(
        self, inputs: Sequence[str], couplings: Sequence[str], others: Sequence[str] = ()
    ) -> Iterator[str]:
        """Where it names what the model lacks. Groups may set the `others` too."""
        yield from unknown_names("simulation.inputs", self.inputs, inputs)
        yield from unknown_names("simulation.connectivity_sd", self.connectivity_sd, couplings)
        yield from self.unknown_parameters([*couplings, *others], couplings)
