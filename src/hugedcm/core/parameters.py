"""A model's parameters: what each one is, and how users name them."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from hugedcm.core.arrays import Array, Mask

# One number for all, or numbers by kind ("B", "transit") or by name; a name wins over its kind.
PerParameter = float | Mapping[str, float] | None


def kind_of(name: str) -> str:
    """`B` for `B[attention:V1->V5]`, `transit` for `transit[V1]`."""
    return name.partition("[")[0]


def by_parameter(names: Sequence[str], defaults: Array | float, changes: PerParameter) -> Array:
    if isinstance(changes, int | float):
        return np.full(len(names), float(changes))
    pairs, given = zip(names, np.broadcast_to(defaults, len(names)), strict=True), changes or {}
    return np.array([given.get(name, given.get(kind_of(name), old)) for name, old in pairs], float)


def matching(patterns: Sequence[str], names: Sequence[str]) -> Mask:
    """Which parameters are meant by these kinds, names, or names in which * is any text."""
    plain = (re.sub(r"\s*->\s*", "->", one) for one in patterns)
    choice = re.compile("|".join(".*".join(map(re.escape, one.split("*"))) for one in plain))
    return np.array([any(map(choice.fullmatch, (one, kind_of(one)))) for one in names], dtype=bool)
