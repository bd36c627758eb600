"""Subjects and their data, under any subject model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from hugedcm.core.arrays import Array

if TYPE_CHECKING:
    from typing_extensions import TypeVar as Defaulted

    from hugedcm.core.model import SubjectModel

    Model = Defaulted("Model", bound=SubjectModel, default=SubjectModel, covariant=True)
else:
    Model = TypeVar("Model")

Trait = float | str | None  # A cell of the participants table.
People = Mapping[str, Mapping[str, Trait]]  # Each subject's traits, by its id.


@dataclass(frozen=True)
class Subject:
    """One participant.

    Attributes
    ----------
    id : str
    runs : tuple
        The data, of the model's `run_type`: one for each run, session or recording.
    label : str, optional
        The known group. It only judges the clusters, and never enters a fit.
    traits : mapping
        The subject's row of the participants table.
    """

    id: str
    runs: tuple[Any, ...]
    label: str | None = None
    traits: Mapping[str, Trait] = field(default_factory=dict)


@dataclass(frozen=True)
class Cohort(Generic[Model]):
    """The subjects of a study, with the model that is to be fitted to each.

    Attributes
    ----------
    model : SubjectModel
    subjects : tuple of Subject
    true_parameters : array (subjects, parameters), optional
        Those that made the data, if they are simulated.
    warnings : tuple of str
        What was noticed while the cohort was read.
    """

    model: Model
    subjects: tuple[Subject, ...]
    true_parameters: Array | None = None
    warnings: tuple[str, ...] = ()

    @property
    def ids(self) -> tuple[str, ...]:
        return tuple(subject.id for subject in self.subjects)

    @property
    def labels(self) -> list[str | None]:
        return [subject.label for subject in self.subjects]

    @property
    def traits(self) -> People:
        return {subject.id: subject.traits for subject in self.subjects}
