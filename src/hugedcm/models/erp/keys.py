"""The sections `data`, `model` and `simulation` of a study of evoked responses."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from hugedcm.core.parameters import ARROW, arrow_ends
from hugedcm.core.wording import suggestion
from hugedcm.io.section import Count, NonNegative, Positive, Section, Text, Texts, as_list
from hugedcm.models.erp.network import PATHWAYS, SPM_ABSENT_STRENGTH, Connection, SourceNetwork
from hugedcm.models.simulation import SimulatedCohort
from hugedcm.models.study import PeopleData

MOST_SOURCES, MOST_SAMPLES, MOST_CONDITIONS = 24, 1_000, 64


class ErpData(PeopleData):
    """The averaged responses, and how the sources reach their channels."""

    evoked: Text | None = None
    """Each subject's file, with `{participant_id}`: MNE's `-ave.fif`, an SPM `DCM*.mat`, or a table
    with the columns `condition`, `time` (ms) and one for each channel. With `{condition}` too, each
    of `conditions` has a file of its own."""
    conditions: Annotated[Texts, Field(max_length=MOST_CONDITIONS)] = Field(default_factory=list)
    """Those to fit. By default all that the files hold."""
    window: tuple[float, float] | None = None
    """The first and last time to fit, in ms after the stimulus. By default from 0 to the end."""
    downsample: Count | None = None
    """So many samples become one. By default they are averaged into steps of up to 4 ms. Under
    `preset: toolbox` the others are dropped, as in SPM, and by default all are kept."""
    drifts: Annotated[int, Field(ge=0, le=16)] = 1
    """So many of the slowest cosines, the constant first, are ignored in data and model alike."""
    lead_field: Text | None = None
    """A table with the columns `source`, `channel`, `x`, `y` and `z`, or MNE's `-fwd.fif`. It may
    have `{participant_id}`. Without it and `model.positions`, each source is a channel (LFP)."""
    montage: Text | None = None
    """The electrodes of the spherical head: a table with `name`, `x`, `y` and `z`, another file
    that MNE reads, or the name of one of its montages. By default those in each `-ave.fif`."""
    channel_type: Literal["eeg", "ecog", "seeg", "dbs", "grad", "mag", "misc"] | None = None
    """The channels to fit. By default the first of these types that a `-ave.fif` has. Data and lead
    field get the average reference, unless they are `grad` or `mag`."""
    bad_channels: Texts = Field(default_factory=list)
    """Channels to leave out of everyone's data and lead field, beside those that a file marks."""

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.window and self.window[1] - self.window[0] < 20:
            raise ValueError("'window' is [first, last] in milliseconds, and needs at least 20")
        if self.montage and self.lead_field:
            raise ValueError("give only one of 'montage' and 'lead_field'")
        if len(set(self.conditions)) < len(self.conditions):
            raise ValueError("'conditions' lists one twice")
        if "{condition}" in (self.evoked or "") and not self.conditions:
            raise ValueError("with {condition} in 'evoked', 'conditions' must list them")
        return self


class SourceNetworkKeys(Section):
    """The DCM. Connections are written `A1 -> STG`, or `lSTG <-> rSTG` for both directions."""

    sources: Annotated[Texts, Field(min_length=1, max_length=MOST_SOURCES)]
    """The sources' names."""
    positions: dict[Text, tuple[float, float, float]] = Field(default_factory=dict)
    """Each source's MNI coordinates in mm, for a spherical head. With a forward solution they
    choose its nearest points, and are in the frame of its MRI."""
    forward: Texts = Field(default_factory=list)
    """Connections that end on stellate cells."""
    backward: Texts = Field(default_factory=list)
    """Connections that end on pyramidal cells and interneurons."""
    lateral: Texts = Field(default_factory=list)
    """Connections that end on all three."""
    driving: Annotated[Texts, Field(min_length=1)]
    """The sources that the stimulus reaches."""
    onset: Annotated[list[float], Field(min_length=1, max_length=8), BeforeValidator(as_list)] = (
        Field(default=[60.0])
    )
    """When its input is expected to peak, in ms after the stimulus. A list gives several inputs."""
    duration: Annotated[float, Field(ge=1)] = 16.0
    """The expected SD of an input's Gaussian bump, in ms."""
    modulating: dict[Text, Texts] = Field(default_factory=dict)
    """For a condition, or one of `effects`, the connections that differ from the other conditions
    (B). `A1 -> A1` is the gain of that source's excitatory synapses."""
    effects: dict[Text, dict[Text, float]] = Field(default_factory=dict)
    """Graded effects, each with its value in the conditions; 0 in those that it does not list."""
    absent_strength: Annotated[float, Field(ge=0, le=1)] | None = None
    """The strength of connections and inputs that are not listed, as a share of those that are.
    By default SPM's 0.018; 0 removes them."""
    modes: Count | None = None
    """The number of spatial modes that are fitted. By default 8, or one for each source."""

    @model_validator(mode="after")
    def _check_network(self) -> Self:
        for source in self.sources:
            if self.sources.count(source) > 1:
                raise ValueError(f"source '{source}' is listed twice")
            if ARROW.search(source) or ":" in source:
                raise ValueError(f"source '{source}' has an arrow or a colon in its name")
        for source in self.positions:
            self._known(source, "positions")
        if self.positions:
            if missing := [one for one in self.sources if one not in self.positions]:
                raise ValueError(f"positions: source '{missing[0]}' is missing")
            if max(abs(value) for at in self.positions.values() for value in at) < 1:
                raise ValueError("positions: they are in millimetres, not metres")
        if any(0 < onset < 1 for onset in self.onset):
            raise ValueError("onset: it is in milliseconds, not seconds")
        if unused := self.effects.keys() - self.modulating.keys():
            raise ValueError(f"effects: '{min(unused)}' changes nothing; add it to 'modulating'")
        self.network(has_dipoles=False)
        return self

    def network(self, has_dipoles: bool) -> SourceNetwork:
        pathways = {key: self._connections(getattr(self, key), key) for key in PATHWAYS}
        for key, connections in pathways.items():
            if loops := [source for source, target in connections if source == target]:
                raise ValueError(f"{key}: '{loops[0]}' cannot connect to itself")
        existing = {one for connections in pathways.values() for one in connections}
        modulating = {
            effect: self._connections(arrows, "modulating")
            for effect, arrows in self.modulating.items()
            if arrows
        }
        for source, target in (one for changed in modulating.values() for one in changed):
            if source != target and (source, target) not in existing:
                raise ValueError(
                    f"modulating: '{source} -> {target}' is not in 'forward', 'backward' or "
                    "'lateral'"
                )
        return SourceNetwork(
            tuple(self.sources),
            tuple(dict.fromkeys(self._known(one, "driving") for one in self.driving)),
            **pathways,
            modulating=modulating,
            onsets=tuple(self.onset),
            duration=self.duration,
            absent_strength=(
                SPM_ABSENT_STRENGTH if self.absent_strength is None else self.absent_strength
            ),
            has_dipoles=has_dipoles,
        )

    def _known(self, source: str, key: str) -> str:
        if source not in self.sources:
            raise ValueError(f"{key}: no source '{source}'; {suggestion(source, self.sources)}")
        return source

    def _connections(self, texts: Sequence[str], key: str) -> tuple[Connection, ...]:
        each = dict.fromkeys(ends for text in texts for ends in arrow_ends(text, key))
        return tuple((self._known(one, key), self._known(other, key)) for one, other in each)


def changed_network(network: SourceNetwork, changes: Mapping[str, Any]) -> SourceNetwork:
    """With other connections, for the same data. Raises ValueError if that cannot be."""

    def arrows(connections: Sequence[Connection]) -> list[str]:
        return [f"{source} -> {target}" for source, target in connections]

    given: dict[str, Any] = {key: arrows(one) for key, one in network.pathways.items()}
    given["modulating"] = {key: arrows(one) for key, one in network.modulating.items()}
    given |= {"driving": network.driving, "onset": network.onsets, "duration": network.duration}
    given["absent_strength"] = network.absent_strength
    if unknown := [key for key in changes if key not in given]:
        raise ValueError(f"'{unknown[0]}' cannot change; {suggestion(unknown[0], given)}")
    keys = SourceNetworkKeys.model_validate({"sources": network.sources, **given, **changes})
    changed = keys.network(network.has_dipoles)
    if new := changed.modulating.keys() - network.modulating.keys():
        raise ValueError(f"modulating: '{min(new)}' is no effect of the study's own model")
    # The recordings have a column of their design for each effect.
    return replace(
        changed, modulating={k: changed.modulating.get(k, ()) for k in network.modulating}
    )


class ErpSimulation(SimulatedCohort):
    """A simulated cohort, in place of recorded data. Its channels come from `data` and `model`."""

    conditions: Annotated[Texts, Field(max_length=MOST_CONDITIONS)] = Field(default_factory=list)
    """By default `standard`, and those that `model.modulating` and `model.effects` name."""
    samples: Annotated[int, Field(ge=16, le=MOST_SAMPLES)] = 64
    """In each condition. The first is one step after the stimulus."""
    step: Annotated[float, Field(ge=0.25, le=16)] = 4.0
    """Between samples, in ms."""
    sd: NonNegative | dict[Text, NonNegative] = Field(default_factory=dict)
    """The spread of subjects about their group's mean, for all parameters or by kind or name. By
    default a quarter of the SD of SPM's prior."""
    snr: Positive = 8.0
    """The signal's SD, averaged over channels, over the noise's."""
    smoothness: NonNegative = 32.0
    """White noise is smoothed in time by a Gaussian of this full width at half maximum, in ms."""
