"""Which connections a DCM has, and the order and names of its parameters."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np

from hugedcm.core.arrays import Indices

Kind = Literal["A", "B", "C", "D"]


@dataclass(frozen=True)
class Coupling:
    """One connectivity parameter.

    `source` is an input for C and a region otherwise. `gate` is the input (B) or region (D)
    that the connection's strength follows.
    """

    kind: Kind
    source: str
    target: str
    gate: str | None = None

    @property
    def name(self) -> str:
        gate = "" if self.gate is None else f"{self.gate}:"
        return f"{self.kind}[{gate}{self.source}->{self.target}]"

    def meaning(self, log_self: bool = False) -> str:
        """In words. With `log_self`, a self-connection is the log scale of an inhibition."""
        link = f"the connection from {self.source} to {self.target}"
        if self.source == self.target:
            link = f"the self-{'inhibition' if log_self else 'connection'} of {self.target}"
        return {
            "A": link,
            "B": f"the effect of {self.gate} on {link}",
            "C": f"the drive of {self.target} by {self.source}",
            "D": f"the effect of activity in {self.gate} on {link}",
        }[self.kind]

    @property
    def is_self_connection(self) -> bool:
        return self.kind != "C" and self.source == self.target


@dataclass(frozen=True)
class Network:
    """A parameter vector holds the couplings, then transit and decay by region, then epsilon."""

    regions: tuple[str, ...]
    inputs: tuple[str, ...]
    couplings: tuple[Coupling, ...]

    @classmethod
    def of(
        cls, regions: Iterable[str], inputs: Iterable[str], couplings: Iterable[Coupling]
    ) -> Self:
        """Add the self-connections, drop repeats, and put the couplings in their standard order."""
        regions, inputs = tuple(regions), tuple(inputs)

        def order(one: Coupling) -> tuple[str, int, int, int]:
            gates = inputs if one.kind == "B" else regions
            sources = inputs if one.kind == "C" else regions
            gate = 0 if one.gate is None else gates.index(one.gate)
            return one.kind, gate, sources.index(one.source), regions.index(one.target)

        every = {*couplings, *(Coupling("A", region, region) for region in regions)}
        return cls(regions, inputs, tuple(sorted(every, key=order)))

    @cached_property
    def names(self) -> tuple[str, ...]:
        return (
            *(coupling.name for coupling in self.couplings),
            *(f"{kind}[{region}]" for kind in ("transit", "decay") for region in self.regions),
            "epsilon",
        )

    @property
    def coupling_names(self) -> tuple[str, ...]:
        return self.names[: len(self.couplings)]

    @cached_property
    def upstream_first(self) -> Indices:
        """The couplings' indices, those that can influence the most regions first."""
        reach = [-len(self.reached_from([one.target])) for one in self.couplings]
        return np.argsort(reach, kind="stable")

    @cached_property
    def local_parameters(self) -> Indices:
        """For each region, the only parameters that its BOLD signal can depend on.

        These are all couplings, upstream first, the region's own transit and decay, and epsilon.
        """
        couplings, regions, last = len(self.couplings), len(self.regions), len(self.names) - 1
        own = [(couplings + r, couplings + regions + r, last) for r in range(regions)]
        return np.array([[*self.upstream_first, *three] for three in own], dtype=np.int64)

    def reached_from(self, regions: Iterable[str]) -> set[str]:
        """The given regions and all that lie downstream of them."""
        reached = set(regions)
        links = [one for one in self.couplings if one.kind != "C"]
        while added := {one.target for one in links if {one.source, one.gate} & reached} - reached:
            reached |= added
        return reached
