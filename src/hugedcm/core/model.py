"""The interface of a subject model: all that inference, checks and figures know of it."""

import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, is_dataclass
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self, cast

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort, Subject, Trait
from hugedcm.core.errors import InputError
from hugedcm.core.likelihood import Likelihood
from hugedcm.core.noise import GammaNoise, LogNormalNoise, NoisePrior
from hugedcm.core.parameters import Parameter, block_positions, kind_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# By default subjects are expected to vary by this share of the prior variance of one subject.
WITHIN_SHARE = 0.25

Columns = dict[str, Any]  # A table, by its columns' names.

_BY_KIND: dict[str, type["SubjectModel"]] = {}


@dataclass(frozen=True)
class ModelPriors:
    """Independent Gaussian priors on the P parameters, and a prior on the noise.

    Attributes
    ----------
    mean, variance : arrays (P,)
    noise : LogNormalNoise, GammaNoise or None
        Its arrays have a column for each series. None if the likelihood has no noise precision.
    """

    mean: Array
    variance: Array
    noise: NoisePrior = None


@dataclass(frozen=True)
class ClusterPriors:
    """The priors of a cohort's mixture.

    Attributes
    ----------
    mean, variance : arrays (P,)
        Of a clustered parameter, the expected cluster mean and variance within a cluster. Of any
        other, its fixed prior.
    noise : GammaNoise or None
        With one shape for all series.
    strength : float
        A cluster mean's prior variance is the variance within the cluster over this.
    effect_share : float, optional
        A covariate's effect has this times that variance. By default 1 / `strength`.
    dof : callable, optional
        From the number of clustered parameters to the degrees of freedom of their covariance.
    """

    mean: Array
    variance: Array
    noise: GammaNoise | None = None
    strength: float = WITHIN_SHARE
    effect_share: float | None = None
    dof: Callable[[int], float] | None = None


@dataclass(frozen=True)
class FitQuality:
    """The share of their data that N subjects' estimates explain.

    Attributes
    ----------
    series : sequence of str
        The names of S parts of each subject's data.
    by_series : array (N, S)
    by_subject : array (N,)
    """

    series: Sequence[str]
    by_series: Array
    by_subject: Array


@dataclass(frozen=True)
class Cost:
    """What one pass over a cohort takes, from which jobs ask a cluster for memory and time."""

    statistics_bytes: int = 0  # Of one copy of all subjects' G'G and covariances.
    thread_bytes: int = 0  # Of one thread's working memory.
    steps: int = 0  # Of integration, times the states and the parameters.


class SubjectModel(ABC):
    """A generative model of one subject's data. Subclasses are frozen dataclasses.

    Three members are needed: `parameters`, `likelihood` and `priors`. The others have defaults.

    Attributes
    ----------
    kind : str
        The value of `subject_model`, which stored files carry too.
    run_type : type
        The dataclass of a subject's runs. Its fields are arrays or JSON values.
    is_two_stage : bool
        Whether subjects are fitted alone and their Gaussian likelihoods then clustered. If not,
        subjects and clusters are inverted together, which finds more in weak data.
    is_in_blocks : bool
        Whether it is a `BlockModel`, for which no matrix over all parameters is ever formed.

    Examples
    --------
    docs/contributing.md builds a linear regression.
    """

    kind: ClassVar[str]
    run_type: ClassVar[type[Any]]
    is_two_stage: ClassVar[bool] = False
    is_in_blocks: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "kind" in vars(cls):
            _BY_KIND[cls.kind] = cls

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]:
        """The P parameters, in the order of all arrays."""

    @abstractmethod
    def likelihood(self, cohort: Cohort[Any], threads: int = 1) -> Likelihood:
        """The likelihood of the cohort's data. It must not depend on the number of threads."""

    @abstractmethod
    def priors(self, cohort: Cohort[Any], preset: str) -> ModelPriors:
        """The priors for a fit of each subject alone. `preset` is `default` or `toolbox`."""

    def cluster_priors(self, cohort: Cohort[Any], preset: str) -> ClusterPriors:
        """The priors of the mixture. By default, a cluster's mean has the prior of one subject."""
        own = self.priors(cohort, preset)
        noise, clustered = own.noise, [one.clustered for one in self.parameters]
        if isinstance(noise, LogNormalNoise):
            shape = max(1 / float(np.max(noise.variance)), 1.0)
            noise = GammaNoise(shape, shape * np.exp(-noise.mean))
        return ClusterPriors(own.mean, np.where(clustered, WITHIN_SHARE, 1) * own.variance, noise)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(one.name for one in self.parameters)

    @cached_property
    def clusterable(self) -> tuple[str, ...]:
        """The names of the parameters in which subgroups may differ."""
        return tuple(one.name for one in self.parameters if one.clustered)

    @property
    def clusterable_kinds(self) -> Sequence[str]:
        """The kinds that a study's priors on the clusters may name."""
        return list(dict.fromkeys(map(kind_of, self.clusterable)))

    @property
    def tested_kinds(self) -> Sequence[str]:
        """The default of `group.parameters`."""
        return self.clusterable_kinds

    def can_simulate(self, like: Subject, parameters: Array) -> bool:
        """Whether parameters (P,) are valid for this subject's design."""
        likelihood = self.likelihood(Cohort(self, (like,)))
        return bool(np.isfinite(likelihood.squared_error(np.arange(1), parameters[None])).all())

    def simulate(
        self, like: Subject, fitted: Array, parameters: Array, random: np.random.Generator
    ) -> tuple[Any, ...]:
        """New runs at `parameters` (P,), with the design and the noise of a recorded subject.

        That subject's own estimates are `fitted` (P,), and leave its residuals.
        """
        raise InputError(f"'subject_model: {self.kind}' cannot simulate data")

    def fit_quality(self, cohort: Cohort[Any], means: Array) -> FitQuality | None:
        """How well the estimates `means` (N, P) account for the data, if that can be told."""
        return None

    def subject_tables(self, cohort: Cohort[Any], means: Array) -> dict[str, Columns]:
        """Further tables to write beside `subjects.tsv`, by the stems of their files."""
        return {}

    def run_table(self, cohort: Cohort[Any]) -> Columns:
        """What was made of each subject's runs, for `runs.tsv`."""
        return {"participant_id": cohort.ids, "runs": [len(one.runs) for one in cohort.subjects]}

    def circumstances(self, cohort: Cohort[Any]) -> dict[str, list[Trait]]:
        """How each subject's data were recorded and read, which clusters must not follow.

        A name fits "the clusters differ in ...". Text is a category, and a number a quantity.
        """
        return {}

    def plain_features(self, cohort: Cohort[Any]) -> tuple[str, Array] | None:
        """For `checks.baseline`: what one would cluster without any model, by name and (N, any)."""
        return None

    def differences(self, other: Self) -> Iterator[str]:
        """Why this model's parameters do not mean the same in `other`, as clauses about that."""
        if other.names != self.names:
            yield "it has other parameters"

    def doubts(self, other: Self) -> Iterator[str]:
        """What may make this model's estimates hard to compare with those of `other`."""
        yield from ()

    def alternative(self, changes: Mapping[str, Any]) -> Self:
        """For `checks.networks`: this model with other values of its `model` keys.

        It must fit the same runs. Raises ValueError if the changes cannot be made.
        """
        raise ValueError(f"'subject_model: {self.kind}' has no other networks to try")

    def read_templates(self, path: Path, chosen: set[str]) -> dict[str, set[str]]:
        """For `group.templates`: which of the `chosen` parameters each named model lacks."""
        raise InputError(f"{path}: 'subject_model: {self.kind}' reads no templates")

    def plot_fit(self, cohort: Cohort[Any], means: Array, titles: Mapping[int, str]) -> "Figure":
        """Data and fit of the subjects with these rows and titles, at the estimates (N, P)."""
        raise InputError(f"'subject_model: {self.kind}' has no picture of its fit")

    def plot_diagram(self, panels: Mapping[str, Mapping[str, float]]) -> "Figure":
        """The model's structure, with a titled panel for each set of values by parameter."""
        raise InputError(f"'subject_model: {self.kind}' has no diagram")

    @classmethod
    def compile_kernels(cls) -> None:
        """Leave in the cache every compiled function of the model's own that a fit uses."""
        return

    def cost(self, cohort: Cohort[Any]) -> Cost:
        squares = sum(len(block) ** 2 for block in block_positions(self.parameters))
        return Cost(statistics_bytes=8 * 3 * len(cohort.subjects) * squares)

    def to_json(self) -> dict[str, Any]:
        """The model as stored files have it. Renaming a field changes their format."""
        return asdict(cast(Any, self))

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        """The inverse of `to_json`. By default lists become tuples, and nothing else is rebuilt."""
        return cls(**{name: _frozen(value) for name, value in stored.items()})

    def run_to_json(self, run: Any, store: Callable[[Array], list[int]]) -> dict[str, Any]:
        """A run as stored files have it. `store` keeps an array, and gives its address."""
        assert is_dataclass(run)
        values = {one.name: getattr(run, one.name) for one in fields(run)}
        return {
            name: {"array": store(one), "dtype": one.dtype.name}
            if isinstance(one, np.ndarray)
            else one
            for name, one in values.items()
        }

    def run_from_json(self, stored: dict[str, Any], fetch: Callable[..., Array]) -> Any:
        """The inverse of `run_to_json`. `fetch(*address)` gives an array back."""
        return self.run_type(
            **{
                name: fetch(*one["array"]).astype(one["dtype"], copy=False)
                if isinstance(one, dict) and one.keys() == {"array", "dtype"}
                else _frozen(one)
                for name, one in stored.items()
            }
        )


def model_class(kind: str) -> type[SubjectModel] | None:
    """The model of this kind: one that has been defined, or that of `models/<kind>/model.py`."""
    package = f"hugedcm.models.{kind}"
    if (
        kind not in _BY_KIND
        and kind.isidentifier()
        and (found := find_spec(package))
        and found.submodule_search_locations
    ):
        importlib.import_module(f"{package}.model")
    return _BY_KIND.get(kind)


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
