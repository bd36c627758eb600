"""The part of a study file that tests how far its clusters can be trusted."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, ValidationError

from hugedcm.core import limits
from hugedcm.core.cohort import People
from hugedcm.core.model import SubjectModel
from hugedcm.core.wording import suggestion
from hugedcm.io.section import Count, Section, Text, Texts, as_list
from hugedcm.study.inversion import Inversion

FEWEST_TO_SUBSAMPLE = 5
OWN_NETWORK = "the study's own"
# Each row of the prior sensitivity table: what is multiplied, and by how much.
PRIOR_CHANGES = (
    ("cluster_variance", 0.25),
    ("cluster_variance", 4),
    ("degrees_of_freedom", 0.1),
    ("degrees_of_freedom", 10),
    ("cluster_strength", 0.25),
    ("cluster_strength", 4),
    ("concentration", 0.25),
    ("concentration", 4),
)

Draws = Annotated[int, Field(ge=0, le=10_000)]
SampleSize = Annotated[int, Field(ge=4, le=limits.MOST_SUBJECTS)]


class Power(Section):
    """How often a cohort of each size would be said to have subgroups. The truth is the
    study's `simulation`, or else its best fit with more than one cluster.
    """

    subjects: Annotated[list[SampleSize], Field(min_length=1), BeforeValidator(as_list)]
    """The sizes to try."""
    draws: Annotated[Count, Field(le=10_000)] = 20
    """Cohorts of each size."""


class Checks(Section):
    """Tests of how far the clusters can be trusted. All are off unless they are asked for."""

    stability: Draws = 0
    """Repeat the analysis on so many random subsamples, each of 80% of the subjects."""
    prior_sensitivity: bool = False
    """Repeat it under priors that are wider, narrower, firmer and looser."""
    null_distribution: Draws = 0
    """Repeat it on so many cohorts drawn from the one-cluster fit, with the study's residuals."""
    power: Power | None = None
    """Repeat it on simulated cohorts of other sizes."""
    networks: dict[Text, dict[Text, Any]] = Field(default_factory=dict)
    """Other networks, by name, to compare with the study's own by F. Each has some of the keys
    `connections`, `driving`, `modulating` and `gating`, which replace those of `model`."""
    associations: Texts = Field(default_factory=list)
    """Columns of the participants table to compare between the clusters."""
    baseline: bool = False
    """Also fit each subject alone, and then cluster or classify the estimates."""

    @property
    def chosen(self) -> list[str]:
        return [name for name in type(self).model_fields if getattr(self, name)]

    def model_problems(self, model: SubjectModel, inversion: Inversion) -> Iterator[str]:
        counts = inversion.clusters
        for name in self.chosen:
            if inversion.scheme == "single_subject":
                yield f"checks.{name}: needs clusters, and the single_subject scheme finds none"
            elif name in ("null_distribution", "power") and not counts[0] == 1 < counts[-1]:
                yield f"checks.{name}: inversion.clusters must hold 1 and a larger K"
        if self.power and min(self.power.subjects) < counts[-1]:
            yield f"checks.power: K = {counts[-1]} exceeds {min(self.power.subjects)} subjects"
        for name, changes in self.networks.items():
            try:
                model.alternative(changes)
            except ValidationError as error:
                for one in error.errors():
                    place = ".".join(map(str, [name, *one["loc"][:1]]))
                    yield f"checks.networks.{place}: {one['msg'].removeprefix('Value error, ')}"
            except ValueError as cause:
                yield f"checks.networks.{name}: {cause}"

    def cohort_problems(self, people: People) -> Iterator[str]:
        if self.stability and len(people) < FEWEST_TO_SUBSAMPLE:
            yield f"checks.stability: needs {FEWEST_TO_SUBSAMPLE} subjects, not {len(people)}"
        known = dict.fromkeys(name for traits in people.values() for name in traits)
        for name in self.associations:
            if name not in known:
                hint = f"; {suggestion(name, known)}" if known else ""
                yield f"checks.associations: the participants have no '{name}'{hint}"
            elif len({traits.get(name) for traits in people.values()} - {None}) < 2:
                yield f"checks.associations: '{name}' is missing or the same for everyone"
