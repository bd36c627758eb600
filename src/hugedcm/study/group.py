"""The part of a study file for inference on known groups."""

import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hugedcm.core import limits
from hugedcm.core.arrays import Array, Mask
from hugedcm.core.cohort import People
from hugedcm.core.covariates import Regressor, cells_of, code, design
from hugedcm.core.model import SubjectModel
from hugedcm.core.parameters import kind_of, matching
from hugedcm.core.wording import suggestion
from hugedcm.group.people import MOST_RECORDINGS, Persons
from hugedcm.io.section import Section, Seed, Text, Texts
from hugedcm.io.text.cells import fold_column

logger = logging.getLogger(__name__)

MEAN = "mean"  # The name of the design's constant column.
PERSON = "person"
# Columns that may well say whose recording a row is.
_LIKE_PERSON = ("personid", "subject", "subjectid", "participant", "patient", "animal")


class ReducedModel(Section):
    """The model with some parameters switched off."""

    without: Texts = Field(default_factory=list)
    """Those parameters, written as in `group.parameters`."""


class Group(Section):
    """Tests of known effects on single-subject fits, by parametric empirical Bayes (PEB)."""

    covariates: Texts = Field(default_factory=list)
    """Columns of the participants table. The first is the one of interest, which is tested and
    predicted; the others are confounds. Without any, only the group's mean is estimated."""
    person: Text | None = None
    """For repeated measures, the column that says whose recording each row is. By default
    the column `person`, unless it is a covariate. Name the column of ids to take all rows as
    independent."""
    parameters: Annotated[Texts, Field(min_length=1)] | None = None
    """Kinds (`B`), names, or names with a wildcard (`B[words:*]`). By default A, B and D for
    fMRI, and else those that may be clustered."""
    components: Literal["single", "fields", "all"] = "single"
    """One between-subject precision, one for each kind of parameter, or one for each parameter."""
    first_level: Literal["fit", "spm"] = "fit"
    """Fit each subject here, or take the posteriors stored in `data.dcm` or `data.gcm`."""
    models: Annotated[dict[Text, ReducedModel], Field(max_length=limits.MOST_MODELS)] = Field(
        default_factory=dict
    )
    """Models to compare, by name. Write the full model as `{}`."""
    templates: Text | None = None
    """In place of `models`, an SPM `GCM_*.mat` file with a model in each column."""
    families: dict[Text, dict[Text, Texts]] = Field(default_factory=dict)
    """For each question, the families that answer it, each a list of models by name or number."""
    predictors: Annotated[Texts, Field(min_length=1)] | None = None
    """Those of `parameters` from which the first covariate is predicted. By default all."""
    refit: bool = False
    """Also fit every model to every subject, to check model reduction against."""
    shuffles: Annotated[int, Field(ge=0, le=1000)] = 0
    """Repeat the comparison of designs so many times with the first covariate shuffled."""
    seed: Seed = 0
    """Decides the shuffles."""

    @property
    def has_models(self) -> bool:
        return bool(self.models or self.templates)

    def chosen(self, names: Sequence[str], model: SubjectModel) -> Mask:
        return matching(self.parameters or model.tested_kinds, names)

    def design(self, people: People) -> tuple[tuple[Regressor, ...], Array]:
        """Centred regressors in their own units, and the design with its constant in front."""
        regressors = tuple(replace(one, scale=1.0) for one in code(people, self.covariates))
        return regressors, np.column_stack([np.ones(len(people)), design(people, regressors)])

    def persons(self, people: People) -> Persons:
        """Whose recording each subject is. All are independent if no usable column tells."""
        column = self._person_column(people)
        if column is None or self._pairing_fault(people, column):
            return Persons.of(None, len(people))
        return Persons.of([*map(str, cells_of(people, column))], len(people))

    def _person_column(self, people: People) -> str | None:
        """As a covariate, `person` already gives each person an offset."""
        free = (one for one in next(iter(people.values())) if one not in self.covariates)
        return self.person or next((one for one in free if fold_column(one) == PERSON), None)

    def _pairing_fault(self, people: People, column: str) -> str | None:
        """Why the design cannot be fitted with this column's people, if so."""
        try:
            names = [*map(str, cells_of(people, column))]
        except ValueError as cause:
            return str(cause)
        if (most := Counter(names).most_common(1)[0])[1] > MOST_RECORDINGS:
            return f"{most[1]} rows have the {column} '{most[0]}'; the limit is {MOST_RECORDINGS}"
        persons, matrix = Persons.of(names, len(names)), self.design(people)[1]
        if not persons.are_repeated:
            return None
        scaled = matrix / np.linalg.norm(matrix, axis=0)
        if len(persons.rows) < (needed := np.linalg.matrix_rank(persons.means(scaled), 1e-9) + 2):
            return f"this design needs at least {needed} people, not {len(persons.rows)}"
        for rows in persons.rows:
            if np.linalg.matrix_rank(np.delete(scaled, rows, axis=0)) < matrix.shape[1]:
                return f"an effect rests on the {column} '{names[rows[0]]}' alone"
        return None

    def family_of_each(self, question: str, models: Sequence[str]) -> list[str]:
        """Raises ValueError unless every model is in exactly one of the question's families."""
        places = {str(n + 1): n for n in range(len(models))} | {m: n for n, m in enumerate(models)}
        found: dict[int, str] = {}
        key = f"families.{question}"
        for family, members in self.families[question].items():
            if not members:
                raise ValueError(f"{key}: '{family}' has no models")
            for member in members:
                if member not in places:
                    raise ValueError(f"{key}: no model '{member}'; {suggestion(member, models)}")
                if (other := found.setdefault(places[member], family)) != family:
                    raise ValueError(f"{key}: model '{member}' is in '{other}' and in '{family}'")
        if missing := [f"'{model}'" for n, model in enumerate(models) if n not in found]:
            raise ValueError(f"{key}: every model needs a family; add {', '.join(missing)}")
        return [found[n] for n in range(len(models))]

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.models and self.templates:
            raise ValueError("give only one of 'models' and 'templates'")
        if len(self.models) == 1:
            raise ValueError("'models' needs at least two to compare; write the full one as {}")
        for key in "families", "refit":
            if getattr(self, key) and not self.has_models:
                raise ValueError(f"'{key}' needs 'models' or 'templates'")
        for key in "predictors", "shuffles":
            if getattr(self, key) and not self.covariates:
                raise ValueError(f"'{key}' needs 'covariates'")
        if self.refit and self.first_level == "spm":
            raise ValueError("'refit' needs our own fits, not 'first_level: spm'")
        if MEAN in self.covariates:
            raise ValueError(f"covariates: '{MEAN}' names the constant, which is always there")
        for question in self.families if self.models else ():
            self.family_of_each(question, list(self.models))
        return self

    def parameter_problems(self, names: Sequence[str], model: SubjectModel) -> Iterator[str]:
        """Where the section names what is not among the first level's parameters."""
        lists = {f"models.{name}": one.without for name, one in self.models.items()}
        lists |= {"parameters": self.parameters or [], "predictors": self.predictors or []}
        chosen, known = self.chosen(names, model), [*names, *map(kind_of, names)]
        for key, patterns in lists.items():
            for one in patterns:
                if not (meant := matching([one], names)).any():
                    yield f"group.{key}: the model has no '{one}'; {suggestion(one, known)}"
                elif (outside := meant & ~chosen).any():
                    yield f"group.{key}: add '{names[int(outside.argmax())]}' to group.parameters"
        seen: dict[bytes, str] = {}
        for name, reduced in self.models.items():
            if (twin := seen.setdefault(matching(reduced.without, names).tobytes(), name)) != name:
                yield f"group.models: '{twin}' and '{name}' are the same model"

    def cohort_problems(self, people: People) -> Iterator[str]:
        try:
            _, matrix = self.design(people)
        except ValueError as cause:
            yield f"group.covariates: {cause}"
            return
        if len(people) < (needed := matrix.shape[1] + (2 if self.covariates else 1)):
            yield f"group: this design needs at least {needed} subjects, not {len(people)}"
            return
        leverage = np.square(np.linalg.qr(matrix).Q).sum(axis=1)
        if alone := [one for one, own in zip(people, leverage, strict=True) if own > 1 - 1e-9]:
            yield (
                f"group.covariates: an effect rests on {', '.join(alone)} alone, as when a "
                "category has one member; merge that category or exclude them"
            )
        else:
            yield from self._person_problems(people)

    def _person_problems(self, people: People) -> Iterator[str]:
        """A column that the study does not name is never a reason to refuse it."""
        column = self._person_column(people)
        fault = column and self._pairing_fault(people, column)
        if fault and self.person:
            yield f"group.person: {fault}"
        elif fault:
            logger.warning("rows are taken as independent despite '%s', since %s", column, fault)
        for other in () if column else next(iter(people.values())):
            values = {own[other] for own in people.values()}
            is_likely = fold_column(other) in _LIKE_PERSON and other not in self.covariates
            if is_likely and 2 < len(values) < len(people):
                logger.warning(
                    "rows share values of '%s', but are taken as independent; if they are "
                    "recordings of the same people, set 'group.person: %s' or keep one of each",
                    *(other, other),
                )
