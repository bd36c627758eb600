"""A model's parameters: what each one is, and how users name them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask

# One number for all, or numbers by kind ("B", "transit") or by name; a name wins over its kind.
PerParameter = float | Mapping[str, float] | None
ARROW = re.compile(r"\s*(<->|->|<-|↔|→|←)\s*")


@dataclass(frozen=True)
class Parameter:
    """One entry of a subject's parameter vector.

    Attributes
    ----------
    name : str
        As in tables and study files. What precedes its first bracket is its kind.
    meaning : str
        A phrase for the report, such as "the connection from V1 to V5".
    clustered : bool
        Whether subgroups may differ in it. If not, it keeps a fixed prior.
    off : float
        The value at which a reduced model fixes it.
    block : int
        Its block, if the likelihood is a `BlockLikelihood`.
    tie : str, optional
        In a fit of one subject, parameters with the same tie are one parameter of this name.
    """

    name: str
    meaning: str = ""
    clustered: bool = True
    off: float = 0.0
    block: int = 0
    tie: str | None = None


def kind_of(name: str) -> str:
    """`B` for `B[attention:V1->V5]`, and `G` for MATLAB's `G(2,1)`."""
    return re.split(r"[\[({.]", name, maxsplit=1)[0]


def arrow_ends(text: str, key: str) -> list[tuple[str, str]]:
    """The source and target of each connection that a study's `key` means by `A <-> B` or such."""
    match ARROW.split(text.strip()):
        case [left, "->" | "→", right]:
            return [(left, right)]
        case [left, "<-" | "←", right]:
            return [(right, left)]
        case [left, _, right]:
            return [(left, right), (right, left)]
    raise ValueError(f"{key}: write '{text}' as 'source -> target'")


def by_parameter(names: Sequence[str], defaults: Array | float, changes: PerParameter) -> Array:
    """A value for each name: the one that `changes` gives it or its kind, or else its default."""
    if isinstance(changes, int | float):
        return np.full(len(names), float(changes))
    pairs, given = zip(names, np.broadcast_to(defaults, len(names)), strict=True), changes or {}
    return np.array([given.get(name, given.get(kind_of(name), old)) for name, old in pairs], float)


def matching(patterns: Sequence[str], names: Sequence[str]) -> Mask:
    """Which parameters are meant by these kinds, names, or names in which * is any text."""
    plain = (re.sub(r"\s*->\s*", "->", one) for one in patterns)
    choice = re.compile("|".join(".*".join(map(re.escape, one.split("*"))) for one in plain))
    return np.array([any(map(choice.fullmatch, (one, kind_of(one)))) for one in names], dtype=bool)


def block_positions(parameters: Sequence[Parameter]) -> list[Indices]:
    """For each block, by rising number, where its parameters stand."""
    blocks = np.array([one.block for one in parameters])
    return [np.flatnonzero(blocks == number) for number in np.unique(blocks)]


def untied(parameters: Sequence[Parameter]) -> dict[str, int]:
    """The distinct parameters of a fit of one subject, each with the first place that it has."""
    places: dict[str, int] = {}
    for place, one in enumerate(parameters):
        places.setdefault(one.tie or one.name, place)
    return places
