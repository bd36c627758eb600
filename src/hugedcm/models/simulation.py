"""What the `simulation` sections of all subject models share: groups, covariates and people."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from hugedcm.core import limits
from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Trait
from hugedcm.core.parameters import by_parameter
from hugedcm.io.section import Positive, Section, Seed, Text
from hugedcm.models.study import unknown_names


class SimulatedGroup(Section):
    """A true cluster."""

    subjects: Annotated[int, Field(ge=1, le=limits.MOST_SUBJECTS)]
    """Its size."""
    parameters: dict[Text, float]
    """Its mean parameters, by name or kind. Others are 0; in fMRI, -0.5 Hz for self-connections,
    and in the HGF the means of the default prior."""
    name: Text | None = None
    """Its label. By default its number."""


class SimulatedCovariate(Section):
    """A normally distributed trait that moves connectivity."""

    mean: float = 0.0
    """Its mean."""
    sd: Positive = 1.0
    """Its standard deviation."""
    effects: dict[Text, float] = Field(default_factory=dict)
    """The change of each parameter per unit of the trait, about its mean."""


class SimulatedCohort(Section):
    """Who is simulated. A model's subclass says how their data are made."""

    groups: Annotated[list[SimulatedGroup], Field(min_length=1)]
    """The true clusters."""
    covariates: dict[Text, SimulatedCovariate] = Field(default_factory=dict)
    """Traits, which become columns of the participants table."""
    seed: Seed = 0
    """Decides the cohort."""

    @model_validator(mode="after")
    def _refuse_clashing_names(self) -> Self:
        if twice := [label for label in self.labels if self.labels.count(label) > 1]:
            raise ValueError(f"two groups are named '{twice[0]}'")
        if taken := self.covariates.keys() & {"group", "participant_id"}:
            raise ValueError(f"a covariate cannot be named '{min(taken)}'")
        return self

    @property
    def labels(self) -> list[str]:
        return [group.name or str(number) for number, group in enumerate(self.groups, start=1)]

    def people(self) -> dict[str, dict[str, Trait]]:
        """Each subject's group and covariates, by its id."""
        labels = np.repeat(self.labels, [group.subjects for group in self.groups]).tolist()
        random, digits = np.random.default_rng([self.seed, 3]), max(2, len(str(len(labels))))
        columns = {"group": labels} | {
            name: random.normal(one.mean, one.sd, len(labels)).tolist()
            for name, one in self.covariates.items()
        }
        return {
            f"sub-{n + 1:0{digits}d}": {name: cells[n] for name, cells in columns.items()}
            for n in range(len(labels))
        }

    def group_means(self, names: Sequence[str], usual: Array) -> dict[str, Mapping[str, float]]:
        """Each group's mean parameters by name, under its label. `usual` are those not given."""
        means = (by_parameter(names, usual, one.parameters).tolist() for one in self.groups)
        named = (dict(zip(names, mean, strict=True)) for mean in means)
        return dict(zip(self.labels, named, strict=True))

    def centres(self, names: Sequence[str], usual: Array) -> Array:
        """What each subject's group and covariates make of the parameters: (subjects, P)."""
        means = [by_parameter(names, usual, group.parameters) for group in self.groups]
        centres = np.repeat(means, [group.subjects for group in self.groups], axis=0)
        for name, one in self.covariates.items():
            values = np.array([traits[name] for traits in self.people().values()])
            centres += np.outer(values - one.mean, by_parameter(names, 0.0, one.effects))
        return centres

    def unknown_parameters(self, of_groups: Sequence[str], moved: Sequence[str]) -> Iterator[str]:
        """Where groups set, or covariates move, something else than these kinds and names."""
        for number, group in enumerate(self.groups, start=1):
            yield from unknown_names(f"simulation.groups[{number}]", group.parameters, of_groups)
        for name, one in self.covariates.items():
            yield from unknown_names(f"simulation.covariates.{name}", one.effects, moved)
