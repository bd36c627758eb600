"""From columns of the participants table to regressors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import People, Trait


@dataclass(frozen=True)
class Regressor:
    """A numeric trait, or whether a categorical one has this level; centred and scaled."""

    trait: str
    level: str | None = None
    levels: tuple[str, ...] = ()
    centre: float = 0.0
    scale: float = 1.0

    @property
    def name(self) -> str:
        return self.trait if self.level is None else f"{self.trait}={self.level}"

    def values(self, people: People) -> Array:
        cells = cells_of(people, self.trait)
        for subject, cell in zip(people, cells, strict=True):
            if (str(cell) not in self.levels) if self.levels else isinstance(cell, str):
                allowed = f"one of {', '.join(self.levels)}" if self.levels else "a number"
                raise ValueError(f"{subject}: '{self.trait}' must be {allowed}, not '{cell}'")
        raw = cells if self.level is None else [str(cell) == self.level for cell in cells]
        return (np.array(raw, dtype=float) - self.centre) / self.scale


def code(people: People, traits: Sequence[str]) -> tuple[Regressor, ...]:
    """Regressors of mean 0 and SD 1. A category's alphabetically first level is the reference."""
    regressors = []
    for trait in traits:
        cells = cells_of(people, trait)
        if len(set(cells)) < 2:
            raise ValueError(f"'{trait}' is the same for everyone")
        levels = (
            tuple(sorted(set(map(str, cells)))) if any(isinstance(c, str) for c in cells) else ()
        )
        if len(levels) > max(2, len(cells) // 2):
            words = [cell for cell in levels if not cell.lstrip("-").replace(".", "").isdigit()]
            raise ValueError(
                f"'{trait}' holds text such as '{(words or levels)[0]}', so it is taken as a "
                f"category, but it has {len(levels)} different values"
            )
        for level in levels[1:] or [None]:
            raw = Regressor(trait, level, levels)
            values = raw.values(people)
            regressors.append(replace(raw, centre=float(values.mean()), scale=float(values.std())))
    if regressors and np.linalg.matrix_rank(design(people, regressors), tol=1e-6) < len(regressors):
        raise ValueError(f"of {', '.join(traits)}, one follows from the others; leave it out")
    return tuple(regressors)


def design(people: People, regressors: Sequence[Regressor]) -> Array:
    """Shape (subjects, regressors)."""
    return np.array([one.values(people) for one in regressors]).reshape(-1, len(people)).T


def cells_of(people: People, trait: str) -> list[Trait]:
    """One column of the participants table. Raises ValueError if it has gaps."""
    first = next(iter(people.values()))
    if trait not in first:
        raise ValueError(
            f"the participants have no '{trait}'; they have: {', '.join(first) or 'none'}"
        )
    if missing := [subject for subject, own in people.items() if own.get(trait) is None]:
        raise ValueError(
            f"'{trait}' is missing for {', '.join(missing)}; fill it in or exclude them"
        )
    return [own[trait] for own in people.values()]
