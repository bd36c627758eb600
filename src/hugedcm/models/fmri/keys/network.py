"""The part of a study file that describes the network."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from hugedcm.core.parameters import ARROW, arrow_ends
from hugedcm.core.wording import suggestion
from hugedcm.io.section import Section, Text, Texts
from hugedcm.models.fmri import limits
from hugedcm.models.fmri.network import Coupling, Network

NO_GATING = (
    "'toolbox' has SPM's integrator for bilinear DCMs, and not the one for gated connections (D); "
    "use the default preset for this network"
)
_KINDS = {"A": "connections", "B": "modulating", "C": "driving", "D": "gating"}


class NetworkDescription(Section):
    """The DCM. Connections are written `V1 -> V5`, or `V1 <-> V5` for both directions."""

    regions: Annotated[Texts, Field(max_length=limits.MOST_REGIONS)] = Field(default_factory=list)
    """The regions' names. Leave the network out to take it from SPM's DCM files."""
    connections: Texts = Field(default_factory=list)
    """Connections between regions (A). Self-connections always exist."""
    driving: dict[Text, Texts] = Field(default_factory=dict)
    """For each input, the regions that it drives (C)."""
    modulating: dict[Text, Texts] = Field(default_factory=dict)
    """For each input, the connections that it modulates (B)."""
    gating: dict[Text, Texts] = Field(default_factory=dict)
    """For each region, the connections that its activity modulates (D)."""
    center_inputs: bool | None = None
    """Subtract each input's mean over each run. By default no, unless a DCM file says so."""
    steps_per_scan: Annotated[int, Field(ge=1, le=limits.MOST_STEPS_PER_SCAN)] | None = None
    """Euler steps in one TR. By default 16, or as many as keep a step within 0.25 s. Under
    `preset: toolbox` they are the bins of the inputs: by default those of SPM's files, or 16."""

    @model_validator(mode="after")
    def _check_network(self) -> Self:
        if self.connections == ["all"]:
            raise ValueError(
                "connections: list them as 'source -> target'; for all connections, a whole brain "
                "or resting-state data, set 'subject_model: rdcm'"
            )
        if self.regions:
            check_network(self.network())
        elif self.connections or self.driving or self.modulating or self.gating:
            raise ValueError("'regions' must list the regions")
        return self

    def network(self) -> Network:
        for region in self.regions:
            if self.regions.count(region) > 1:
                raise ValueError(f"region '{region}' is listed twice")
            if ARROW.search(region):
                raise ValueError(f"region '{region}' has an arrow in its name")
        couplings = [Coupling("A", *ends) for ends in self._ends(self.connections, "connections")]
        for name, targets in self.driving.items():
            couplings += [Coupling("C", name, self._known(one, "driving")) for one in targets]
        for name, arrows in self.modulating.items():
            couplings += [Coupling("B", *ends, name) for ends in self._ends(arrows, "modulating")]
        for name, arrows in self.gating.items():
            gate = self._known(name, "gating")
            couplings += [Coupling("D", *ends, gate) for ends in self._ends(arrows, "gating")]
        used = [name for name, ends in [*self.driving.items(), *self.modulating.items()] if ends]
        return Network.of(self.regions, dict.fromkeys(used), couplings)

    def _known(self, region: str, key: str) -> str:
        if region not in self.regions:
            raise ValueError(
                f"{key}: unknown region '{region}'; {suggestion(region, self.regions)}"
            )
        return region

    def _ends(self, arrows: Sequence[str], key: str) -> Iterator[tuple[str, str]]:
        for text in arrows:
            for source, target in arrow_ends(text, key):
                yield self._known(source, key), self._known(target, key)


def check_network(network: Network) -> None:
    if not any(one.kind == "C" for one in network.couplings):
        raise ValueError(
            "no input drives any region, so the model predicts a flat signal and its connections "
            "cannot be estimated. This DCM is for task fMRI; for resting-state data, set "
            "'subject_model: rdcm'. For a task, list the driven regions under 'driving'"
        )
    for what, count, most in (
        ("regions", len(network.regions), limits.MOST_REGIONS),
        ("inputs", len(network.inputs), limits.MOST_INPUTS),
        ("connectivity parameters", len(network.couplings), limits.MOST_COUPLINGS),
    ):
        if count > most:
            raise ValueError(f"the network has {count} {what}; the limit is {most}")
    if len(set(network.names)) < len(network.names):
        raise ValueError("colons in names give two parameters the same name; remove them")


class AlternativeNetwork(Section):
    """The same regions and inputs, connected otherwise. Each key given replaces that of `model`."""

    connections: Texts | None = None
    """As in `model`."""
    driving: dict[Text, Texts] | None = None
    """As in `model`."""
    modulating: dict[Text, Texts] | None = None
    """As in `model`."""
    gating: dict[Text, Texts] | None = None
    """As in `model`."""

    def network(self, own: Network) -> Network:
        """It keeps all the study's inputs, used or not, so that it fits the same runs."""
        given = self.model_dump(exclude_none=True)
        described = NetworkDescription.model_construct(regions=list(own.regions), **given).network()
        for name in described.inputs:
            if name not in own.inputs:
                raise ValueError(f"the model has no input '{name}'; {suggestion(name, own.inputs)}")
        kept = [one for one in own.couplings if _KINDS[one.kind] not in given]
        network = Network.of(own.regions, own.inputs, [*kept, *described.couplings])
        check_network(network)
        return network
