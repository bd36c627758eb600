"""The part of a study that decides its cohort, which each subject model fills in."""

import importlib
import logging
import pkgutil
from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from hugedcm.core import limits
from hugedcm.core.chapters import Chapter
from hugedcm.core.cohort import Cohort, People
from hugedcm.core.errors import InputError
from hugedcm.core.model import SubjectModel
from hugedcm.core.wording import abridged, counted, suggestion
from hugedcm.io import patterns
from hugedcm.io.section import Section, Text, Texts
from hugedcm.io.text.cells import fold_id
from hugedcm.io.text.participants import Participants, read_participants

logger = logging.getLogger(__name__)

LONE_PARTICIPANT = "sub-01"  # The id of one whom no path or table names.
_BY_KIND: dict[str, type["BaseStudy"]] = {}


class PeopleData(Section):
    """The keys of `data` that say who takes part."""

    participants: Text | None = None
    """A table with a row for each subject. By default, everyone for whom there are files."""
    id_column: Text = "participant_id"
    """The column of ids in that table."""
    label: Text | None = None
    """Its column of known groups. They only judge the clusters, and never enter the fit."""
    exclude: Texts = Field(default_factory=list)
    """Ids of subjects to leave out."""

    def table_file(self, base: Path) -> Path | None:
        """That of `participants`, for a study file in the folder `base`."""
        return patterns.fill(self.participants, base, {}) if self.participants else None

    def people_in(self, table: Path | None) -> Participants | None:
        return read_participants(table, self.id_column, self.label) if table else None


@dataclass(frozen=True)
class ReportText:
    """What a report says in a model's own words. All of it is plain text."""

    subtitle: str  # The model and the data, in a sentence.
    methods: str  # The data and the model, for the methods paragraph.
    references: Mapping[str, str] = field(default_factory=dict)  # By how `methods` cites them.
    settings: Sequence[Sequence[str]] = ()  # Rows of the table of settings.
    chapters: Sequence[Chapter] = ()  # They follow that on the quality of the fit.
    cautions: Sequence[str] = ()  # For the top of the page.
    grouped_by: str = "the parameters of their models"
    question_of_each: str = "What are each person's parameters?"
    estimates: str = "parameters"  # Fits "each cluster's mean ..." and "the subjects' ...".
    structure: str = "parameters"  # Fits the title "The group's ...".
    units: str = ""
    diagram_key: str = ""
    kinds_key: str = ""  # What the kinds of parameters are.
    subject_priors: str = "the model's default priors"
    fitted_by: str = ""  # How a subject alone is fitted, if not by variational Laplace.
    series: str = "series"  # One of the parts of the data whose fit is judged.
    all_series: str = "All"
    signal: str = "the data's variance"  # Fits "the model explains 10% of ...".
    quality: str = "Explained variance is the share of a subject's data that the model reproduces."
    fit_caption: str = "The data and the model, in the subjects fitted best, typically and worst."
    poor_fit_advice: str = "Check the data and the model."


class BaseStudy(Section):
    """A model's subclass declares its `data`, `model` and `simulation` sections, and loads them.

    `hugedcm.study.document.Study` adds the sections that steer the analysis.
    """

    kind: ClassVar[str]
    unused_keys: ClassVar[tuple[str, ...]] = ()  # Refused, as `simulation` or `priors.noise_rate`.
    fit_figure: ClassVar[str | None] = None  # The stem of the file of the model's `plot_fit`.
    diagram: ClassVar[str | None] = None  # The same for its `plot_diagram`.

    name: Annotated[Text, Field(max_length=60)]
    """Names the folder of results. By default the study file's name."""
    note: Text | None = None
    """A few words that every figure and table carries. Simulated studies say so by default."""
    subject_model: Text = "fmri"
    """The model of each subject's data. It decides the keys of `data`, `model` and `simulation`."""
    preset: Literal["default", "paper", "toolbox"] = "default"
    """`toolbox` follows the model's reference software to the letter."""
    data: Any
    simulation: Any = None
    model: Any = None

    _file: Path = PrivateAttr(default=Path("study.yaml"))

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if "kind" in vars(cls):
            _BY_KIND[cls.kind] = cls

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if problems := list(self.source_problems()):
            raise ValueError("\n".join(problems))
        return self

    @abstractmethod
    def input_files(self) -> list[Path]:
        """All that the cohort is made from, found without reading much. Raises `InputError`."""

    @abstractmethod
    def load(self, extracted: Path | None = None) -> Cohort[Any]:
        """Read or simulate the cohort. Raises `InputError` with all that is wrong.

        `extracted` is the folder of series that jobs took from images, for models that have any.
        """

    @abstractmethod
    def report_text(self, cohort: Cohort[Any], folder: Path) -> ReportText:
        """For the report on this cohort, whose results are in `folder`."""

    def inspect(self, screen: bool) -> tuple[SubjectModel, People, str]:
        """For `hugedcm check`: the model, the people, and a line about them. Nothing is fitted.

        Without `screen`, what only deserves a warning need not be looked for.
        """
        cohort = self.load()
        counts = (
            counted(len(cohort.subjects), "subject"),
            counted(len(cohort.model.names), "parameter"),
        )
        return cohort.model, cohort.traits, "; ".join(counts)

    def source_problems(self) -> Iterator[str]:
        """Where `data`, `model`, `simulation` and the preset do not go together."""
        yield from ()

    def described_model(self) -> SubjectModel | None:
        """The model, if its parameters are known before any data are read."""
        return None

    def model_problems(self, model: SubjectModel) -> Iterator[str]:
        """Where the study names what the model lacks. An override adds to `super()`'s."""
        yield from ()

    def check_cohort(self, cohort: Cohort[Any]) -> None:
        """Refuse a cohort that was loaded earlier, if this study could not have made it."""
        if (own := self.described_model()) and (found := [*own.differences(cohort.model)]):
            raise InputError(*(f"{self.file}: the cohort's model differs: {one}" for one in found))

    def resolved(self, cohort: Cohort[Any]) -> dict[str, Any]:
        """The defaults that the preset or the data decided, by section, for the study's record."""
        return {}

    def true_groups(self) -> dict[str, Mapping[str, float]]:
        """Each simulated group's mean parameters by name, under the group's label."""
        return {}

    def own_targets(self, stage: str) -> list[str]:
        """The model's own files for the target `cohorts`, `tables` or `figures`.

        They are relative to the folder of results, and need rules of their own.
        """
        return []

    @property
    def rival_names(self) -> Sequence[str]:
        """The parameters of other models that each subject is fitted with, for their priors."""
        return ()

    @property
    def is_clustered(self) -> bool:
        """Whether subgroups are sought, which the sections of the analysis decide."""
        return True

    @property
    def file(self) -> Path:
        return self._file

    @property
    def remark(self) -> str | None:
        """The note, which always admits to simulated data."""
        if self.simulation is None or "simulated" in (self.note or "").lower():
            return self.note
        return f"{self.note} (simulated)" if self.note else "simulated"

    def given(self, *keys: str) -> dict[str, Any]:
        """The content that differs from the defaults, of all sections or of these."""
        return self.model_dump(mode="json", exclude_defaults=True, include=set(keys) or None)

    def at(self, file: Path) -> Self:
        """The study as if read from this file."""
        copy = self.model_copy()
        copy._file = file
        return copy


def own_kinds() -> list[str]:
    """The subject models that have a folder here."""
    return [one.name for one in pkgutil.iter_modules([str(Path(__file__).parent)]) if one.ispkg]


def kinds() -> list[str]:
    """Every value of `subject_model`: our own, and those of models that were defined elsewhere."""
    return sorted({*own_kinds(), *_BY_KIND})


def study_base(kind: str) -> type[BaseStudy]:
    """The sections of one of the `kinds`. Ours are in `models/<kind>/study.py`."""
    if kind not in _BY_KIND:
        importlib.import_module(f"{__package__}.{kind}.study")
    return _BY_KIND[kind]


def unknown_names(key: str, names: Any, known: Iterable[str]) -> Iterator[str]:
    """A problem for each name that is not known, in a key's mapping or list."""
    for name in names if isinstance(names, Mapping | list) else ():
        if name not in known:
            yield f"{key}: the model has no '{name}'; {suggestion(name, known)}"


def chosen_ids(
    study: BaseStudy, with_data: Mapping[str, str], people: Participants | None
) -> list[str]:
    """The ids of those who take part. `with_data` has ids under their folded form."""
    in_table = {fold_id(one): one for one in people.ids} if people else with_data
    known, excluded = {**with_data, **in_table}, set(map(fold_id, study.data.exclude))
    for one in study.data.exclude:
        if fold_id(one) not in known:
            hint = suggestion(one, known.values())
            raise InputError(f"{study.file}: data.exclude: no '{one}'; {hint}")
    unlisted = [one for key, one in with_data.items() if not (key in in_table or key in excluded)]
    _warn_of_some("with data but no row in the participants table", unlisted)
    kept = [one for key, one in in_table.items() if key not in excluded]
    if not study.data.participants:  # A dataset's table also lists people without this task.
        _warn_of_some("with no run of this task", [i for i in kept if fold_id(i) not in with_data])
        kept = [one for one in kept if fold_id(one) in with_data]
    if not 0 < len(kept) <= limits.MOST_SUBJECTS:
        allowed = f"from 1 to {limits.MOST_SUBJECTS} are allowed"
        raise InputError(f"{study.file}: data gives {len(kept)} subjects; {allowed}")
    return kept


def refuse_twin_runs(runs: Sequence[tuple[str, Path]]) -> None:
    """Given the name and the file of each of one subject's runs."""
    for name, count in Counter(name for name, _ in runs).items():
        if count > 1:
            twins = " and ".join(str(path) for own, path in runs if own == name)
            raise InputError(f"{twins} seem to be the same run; remove one")


def _warn_of_some(cause: str, ids: Sequence[str]) -> None:
    if ids:
        logger.warning(f"left out %s {cause}: %s", counted(len(ids), "subject"), abridged(ids, 5))
