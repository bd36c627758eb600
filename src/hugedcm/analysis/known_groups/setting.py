"""What every analysis of known groups starts from, and where it writes."""

import json
import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import import_module
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask
from hugedcm.core.cohort import Cohort
from hugedcm.core.covariates import Regressor
from hugedcm.core.errors import InputError
from hugedcm.core.model import ModelPriors
from hugedcm.core.parameters import block_positions, by_parameter, kind_of, untied
from hugedcm.group.checks import ArgumentError
from hugedcm.group.comparison import (
    Comparison,
    SubjectComparison,
    compare_joint,
    compare_models,
    compare_subjects,
)
from hugedcm.group.designs import DesignComparison, compare_designs
from hugedcm.group.gaussian import Gaussian, SubjectPosteriors
from hugedcm.group.peb import Peb, fit_peb
from hugedcm.group.people import Persons
from hugedcm.huge.blocks import BlockModel
from hugedcm.io.results import write_result
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.subjects import load_first_level, load_posteriors
from hugedcm.study.group import MEAN, Group
from hugedcm.study.model_space import ModelSpace, model_space
from hugedcm.subgroups.blocks import BlockSubjects
from hugedcm.subject.fits import FirstLevel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)


class KnownGroups:
    """A study's design, and where its results go."""

    settings: Group
    study_file: Path
    cohort: Cohort
    folder: Path
    note: str | None

    @cached_property
    def regressors(self) -> tuple[Regressor, ...]:
        return self.settings.design(self.cohort.traits)[0]

    @cached_property
    def design(self) -> Array:
        return self.settings.design(self.cohort.traits)[1]

    @cached_property
    def persons(self) -> Persons:
        return self.settings.persons(self.cohort.traits)

    @property
    def columns(self) -> list[str]:
        return [MEAN, *(one.name for one in self.regressors)]

    @property
    def units(self) -> list[str]:
        """What an effect in each of the design's columns is."""
        return ["group mean"] + [
            f"per unit of {one.trait}"
            if one.level is None
            else f"{one.trait}: {one.level} less {one.levels[0]}"
            for one in self.regressors
        ]

    @property
    def tested(self) -> list[int]:
        """The columns of the covariate of interest."""
        first = self.settings.covariates[:1]
        return [n for n, one in enumerate(self.regressors, start=1) if one.trait in first]

    def write(self, stem: str, columns: Mapping[str, Iterable[object]]) -> None:
        write_result(self.folder / f"{stem}.tsv", columns, self.note)

    def draw(self, stem: str, figure: "Figure") -> None:
        from hugedcm.io.figures import save_figure

        save_figure(figure, self.folder / f"{stem}.png", note=self.note)


@dataclass(frozen=True)
class BlockAnalysis(KnownGroups):
    """Under a model in blocks. It takes the subjects' likelihoods, and of their fits the prior."""

    settings: Group
    study_file: Path
    cohort: Cohort[BlockModel]
    priors: ModelPriors
    folder: Path
    note: str | None

    @cached_property
    def subjects(self) -> BlockSubjects:
        return self.cohort.model.subjects(self.cohort, self.priors)

    @cached_property
    def whole_design(self) -> Array:
        """The study's, and then what the model adjusts for."""
        model = self.cohort.model
        model.refuse_confounded(self.cohort, self.design, self.tested, self.study_file)
        adjusting = model.adjusting(self.cohort, self.design[:, 1:])
        return np.hstack([self.design, model.adjusted_for(self.cohort, adjusting)])

    @property
    def is_tested(self) -> Mask:
        """Which columns of that are the covariate of interest."""
        return np.isin(np.arange(self.whole_design.shape[1]), self.tested)


@dataclass(frozen=True)
class GroupAnalysis(KnownGroups):
    """N subjects, and the P parameters that the study chose."""

    settings: Group
    study_file: Path
    cohort: Cohort
    first_level: SubjectPosteriors  # Less `off`, so that a parameter is switched off at zero.
    off: Array  # Of each of the first level's parameters.
    folder: Path
    note: str | None

    @cached_property
    def chosen(self) -> Indices:
        return np.flatnonzero(self.settings.chosen(self.first_level.names, self.cohort.model))

    @cached_property
    def names(self) -> list[str]:
        return [self.first_level.names[index] for index in self.chosen]

    @cached_property
    def prior(self) -> Gaussian:
        return self.first_level.prior.marginal(self.chosen)

    @cached_property
    def subjects(self) -> Gaussian:
        return self.first_level.subjects.marginal(self.chosen)

    @cached_property
    def models(self) -> ModelSpace:
        return model_space(self.settings, self.study_file, self.cohort.model, self.names)

    @property
    def posteriors(self) -> tuple[Array, Array, Array, Array]:
        """The first four arguments of most functions in `hugedcm.group`."""
        return self.subjects.mean, self.subjects.covariance, self.prior.mean, self.prior.covariance

    @property
    def options(self) -> dict[str, Any]:
        fields, people = [*map(kind_of, self.names)], self.persons.person
        return {"components": self.settings.components, "fields": fields, "people": people}

    @cached_property
    def peb(self) -> Peb:
        level = self.first_level
        peb = fit_peb(
            *(level.subjects.mean, level.subjects.covariance),
            *(level.prior.mean, level.prior.covariance),
            self.design,
            self.settings.components,
            fields=[*map(kind_of, level.names)],
            parameters=self.chosen,
            people=self.persons.person,
        )
        warn_unless(peb.converged, "the PEB")
        return peb

    @cached_property
    def second_level(self) -> Comparison:
        """The models applied to the group's mean, and to the first covariate if there is one."""
        if self.tested:
            return compare_joint(self.peb, self.models.on, self.tested)
        return compare_models(self.peb.prior, self.peb.posterior, self.models.on)

    @cached_property
    def reduced(self) -> SubjectComparison:
        return compare_subjects(*self.posteriors, self.models.on)

    @cached_property
    def shrunk(self) -> DesignComparison:
        """A PEB of each model that knows no covariate, so its estimates can go into a test."""
        return self.shrink(self.models.on)

    def shrink(self, models: Mask) -> DesignComparison:
        result = compare_designs(*self.posteriors, self.design[:, :1], models, **self.options)
        warn_unless(result.converged, "the PEB of a reduced model")
        return result

    @cached_property
    def truth(self) -> Array | None:
        """A simulated cohort's parameters (N, P)."""
        if self.cohort.true_parameters is None:
            return None
        return self.cohort.true_parameters[:, self.in_model] - self.off[self.chosen]

    @property
    def in_model(self) -> Indices:
        """Where our own fits have the chosen parameters; of tied ones, the first."""
        places = untied(self.cohort.model.parameters)
        return np.array([places[name] for name in self.names])

    @property
    def true_effects(self) -> Array | None:
        """The regression (columns, P) of those parameters on the design."""
        return None if self.truth is None else np.linalg.lstsq(self.design, self.truth)[0]

    @property
    def true_model(self) -> int | None:
        """The one that lacks just what is zero in every simulated subject."""
        if self.truth is None:
            return None
        fits = (self.models.on == self.truth.any(axis=0)).all(axis=1)
        return int(fits.argmax()) if fits.any() else None

    @property
    def model_labels(self) -> list[str]:
        return [
            f"{n + 1}. {name}{' (true)' * (n == self.true_model)}"
            for n, name in enumerate(self.models.names)
        ]


def warn_unless(converged: bool, what: str) -> None:
    if not converged:
        logger.warning("%s did not converge", what)


def own_posteriors(level: FirstLevel, settings: Group) -> SubjectPosteriors:
    """Of tied parameters, one stands for all. Of a model in blocks, only the chosen are kept."""
    places = untied(level.model.parameters)
    if len(block_positions(level.model.parameters)) > 1:
        places = dict(compress(places.items(), settings.chosen(list(places), level.model)))
    means, covariances, *prior = level.marginal(np.array(list(places.values()), dtype=np.int64))
    return SubjectPosteriors(tuple(places), Gaussian(*prior), Gaussian(means, covariances))


def load_analysis(
    param: str, cohort_file: Path, posterior_file: Path, folder: Path, note: str | None
) -> GroupAnalysis | BlockAnalysis:
    given = json.loads(param)
    settings, study_file = Group.model_validate(given["group"]), Path(given["file"])
    cohort = load_stored_cohort(cohort_file)
    if cohort.model.is_in_blocks:
        alone = load_first_level(posterior_file)
        priors = ModelPriors(alone.prior_mean, alone.prior_covariance)
        return BlockAnalysis(settings, study_file, cohort, priors, folder, note)
    if settings.first_level == "spm":
        level = load_posteriors(posterior_file)
    else:
        level = own_posteriors(load_first_level(posterior_file), settings)
    # SPM's estimates may be of another network than the one that the study was checked against.
    if problems := [
        f"{study_file}: {one}" for one in settings.parameter_problems(level.names, cohort.model)
    ]:
        raise InputError(*problems)
    off = by_parameter(level.names, 0.0, {one.name: one.off for one in cohort.model.parameters})
    prior, each = (replace(one, mean=one.mean - off) for one in (level.prior, level.subjects))
    shifted = SubjectPosteriors(level.names, prior, each)
    return GroupAnalysis(settings, study_file, cohort, shifted, off, folder, note)


def run_analysis(name: str, analysis: KnownGroups) -> None:
    try:
        import_module(f"{__package__}.{name}").run(analysis)
    except ArgumentError as cause:
        logger.debug("refused", exc_info=True)
        raise InputError(f"{analysis.study_file}: group: {cause}") from None
