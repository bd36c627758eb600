"""Which sources and connections a DCM for evoked responses has, and its parameters."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.parameters import kind_of

Connection = tuple[str, str]  # From, to.

PATHWAYS = ("forward", "backward", "lateral")
SYNAPSES = ("excitatory", "inhibitory")
INTRINSIC = (
    "pyramidal->stellate",
    "stellate->pyramidal",
    "pyramidal->interneurons",
    "interneurons->pyramidal",
)
AXES = "xyz"
SPM_ABSENT_STRENGTH = math.exp(-4)


class ParameterKind(NamedTuple):
    """All but R's onsets, J and L are logarithms of a factor on a usual value."""

    meaning: str  # With the parts of a name `kind[first:source->target]` or `kind[first:source]`.
    spm_variance: float  # Of the prior.
    variance: float  # By default.


# Real people need twice SPM's SD in what is not a connection. S is left alone, since a steep
# firing-rate function makes the response all but discontinuous in the other parameters.
KINDS = {
    "A": ParameterKind("the {first} connection from {source} to {target}", 1 / 16, 1 / 16),
    "B": ParameterKind(
        "the effect of {first} on the connection from {source} to {target}", 1 / 8, 1 / 8
    ),
    "C": ParameterKind("the strength of {source} into {target}", 1 / 32, 1 / 8),
    "D": ParameterKind("the delay from {source} to {target}", 1 / 16, 1 / 4),
    "T": ParameterKind("the time constant of {first} synapses in {source}", 1 / 16, 1 / 4),
    "G": ParameterKind("the gain of {first} synapses in {source}", 1 / 16, 1 / 4),
    "H": ParameterKind("every source's connection from {source} to {target}", 1 / 16, 1 / 4),
    "S": ParameterKind("the {source} of the firing-rate function", 1 / 16, 1 / 16),
    "R": ParameterKind("the {first} of {source}", 1 / 16, 1 / 4),
    "J": ParameterKind("the weight of the {source} voltage in a source's signal", 1 / 32, 1 / 8),
    "L": ParameterKind("the weight of a source in the data ({first} {source})", 64.0, 64.0),
}


def meaning_of(name: str) -> str:
    """A parameter in words."""
    first, _, ends = name[2:-1].rpartition(":")
    source, _, target = ends.partition("->")
    if kind_of(name) == "B" and source == target:
        return f"the effect of {first} on the excitatory gain within {source}"
    words = KINDS[kind_of(name)].meaning.format(first=first, source=source, target=target)
    return words.replace("( ", "(")


@dataclass(frozen=True)
class SourceNetwork:
    """Neural masses, their connections, and the effects of conditions on both.

    A parameter vector holds the neuronal parameters, then the two J, then L by source and axis.
    """

    sources: tuple[str, ...]
    driving: tuple[str, ...]
    forward: tuple[Connection, ...] = ()
    backward: tuple[Connection, ...] = ()
    lateral: tuple[Connection, ...] = ()
    # By effect. A source's connection to itself stands for its excitatory gain.
    modulating: Mapping[str, tuple[Connection, ...]] = field(default_factory=dict, hash=False)
    onsets: tuple[float, ...] = (60.0,)  # Of each input, in ms.
    duration: float = 16.0  # The SD of an input's Gaussian bump, in ms.
    absent_strength: float = SPM_ABSENT_STRENGTH  # Of what is not listed, relative to what is.
    has_dipoles: bool = False  # Otherwise each source has an electrode of its own.

    @property
    def pathways(self) -> dict[str, tuple[Connection, ...]]:
        return dict(zip(PATHWAYS, (self.forward, self.backward, self.lateral), strict=True))

    @property
    def inputs(self) -> tuple[str, ...]:
        return tuple(f"input{n + 1}" for n in range(len(self.onsets)))

    @cached_property
    def neuronal_names(self) -> tuple[str, ...]:
        def among(kind: str, groups: Mapping[str, tuple[Connection, ...]]) -> list[str]:
            return [f"{kind}[{key}:{a}->{b}]" for key, ends in groups.items() for a, b in ends]

        linked = dict.fromkeys((*self.forward, *self.backward, *self.lateral))
        return (
            *among("A", self.pathways),
            *among("B", self.modulating),
            *(f"C[{one}->{target}]" for one in self.inputs for target in self.driving),
            *(f"D[{source}->{target}]" for source, target in linked),
            *(f"{kind}[{one}:{at}]" for kind in "TG" for one in SYNAPSES for at in self.sources),
            *(f"H[{one}]" for one in INTRINSIC),
            *("S[slope]", "S[threshold]"),
            *(f"R[{what}:{one}]" for what in ("onset", "width") for one in self.inputs),
        )

    @cached_property
    def spatial_names(self) -> tuple[str, ...]:
        axes = [f"{axis}:" for axis in AXES] if self.has_dipoles else [""]
        return tuple(f"L[{axis}{source}]" for source in self.sources for axis in axes)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (*self.neuronal_names, "J[stellate]", "J[interneurons]", *self.spatial_names)

    @property
    def spatial(self) -> slice:
        """Where a parameter vector has L, in which the response is linear."""
        return slice(len(self.names) - len(self.spatial_names), len(self.names))

    @property
    def prior_mean(self) -> Array:
        mean = np.zeros(len(self.names))
        mean[self.spatial] = 0.0 if self.has_dipoles else 1.0
        return mean

    def prior_variance(self, as_in_spm: bool) -> Array:
        kinds = (KINDS[kind_of(name)] for name in self.names)
        return np.array([kind.spm_variance if as_in_spm else kind.variance for kind in kinds])
