"""The HGF as a subject model. Kernels and figures are imported where they are used."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort, Subject, Trait
from hugedcm.core.likelihood import Likelihood, valid_start
from hugedcm.core.model import ClusterPriors, Columns, FitQuality, ModelPriors, SubjectModel
from hugedcm.core.parameters import Parameter
from hugedcm.core.wording import abridged
from hugedcm.models.hgf import screening
from hugedcm.models.hgf.priors import prior_moments, within_variances
from hugedcm.models.hgf.trials import Trials
from hugedcm.models.hgf.variants import MEANINGS, Variant, constant_of, natural

if TYPE_CHECKING:
    from matplotlib.figure import Figure

logger = logging.getLogger(__name__)

# A task with more orders of inputs than this draws them at random, and has no versions.
MOST_VERSIONS = 8


def trials_of(cohort: Cohort[Any]) -> list[Trials]:
    return [Trials.joined(subject.runs) for subject in cohort.subjects]


@dataclass(frozen=True)
class HgfModel(SubjectModel):
    """A binary three-level HGF with a response model."""

    kind = "hgf"
    run_type = Trials

    name: str  # Of the variant.
    fixed: tuple[tuple[str, float], ...] = ()  # The study's own values of constants.
    rejects_jumps: bool = False  # As TAPAS does.

    @cached_property
    def variant(self) -> Variant:
        return Variant.of_study(self.name, dict(self.fixed))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        """A reduced model holds one at its usual value. Zero would mean invalidly fast learning."""
        variant = self.variant
        usual = prior_moments(variant, "default")[0].tolist()
        return tuple(
            Parameter(one, MEANINGS[one], variant.matters(one), off)
            for one, off in zip(variant.parameters, usual, strict=True)
        )

    @property
    def tested_kinds(self) -> list[str]:
        """The group's mean of a weak parameter would be extrapolated along a plateau."""
        return [one for one in self.clusterable if one not in self.variant.weak] or [
            *self.clusterable
        ]

    def likelihood(self, cohort: Cohort[Any], threads: int = 1) -> Likelihood:
        """A person takes microseconds, so threads would cost more than they gain."""
        from hugedcm.models.hgf.likelihood import ChoiceLikelihood

        return ChoiceLikelihood(self.variant, trials_of(cohort), self.rejects_jumps)

    def priors(self, cohort: Cohort[Any], preset: str) -> ModelPriors:
        return ModelPriors(*prior_moments(self.variant, preset))

    def cluster_priors(self, cohort: Cohort[Any], preset: str) -> ClusterPriors:
        mean, variance = prior_moments(self.variant, preset)
        clustered = [one.clustered for one in self.parameters]
        return ClusterPriors(mean, np.where(clustered, within_variances(self.variant), variance))

    def simulate(
        self, like: Subject, fitted: Array, parameters: Array, random: np.random.Generator
    ) -> tuple[Trials, ...]:
        from hugedcm.models.hgf.simulation import play

        responses = play(self.variant, Trials.joined(like.runs), parameters, random).response
        parts = np.split(responses, np.cumsum([len(run) for run in like.runs])[:-1])
        return tuple(replace(run, response=own) for run, own in zip(like.runs, parts, strict=True))

    def fit_quality(self, cohort: Cohort[Any], means: Array) -> FitQuality:
        explained = np.array(self._choice_table(cohort, means)["explained_variance"])
        return FitQuality(["choices"], explained[:, None], explained)

    def subject_tables(self, cohort: Cohort[Any], means: Array) -> dict[str, Columns]:
        ids, each = {"participant_id": cohort.ids}, self._trial_tables(cohort, means)
        owners = np.repeat(cohort.ids, [len(one["trial"]) for one in each]).tolist()
        trials = {name: np.concatenate([one[name] for one in each]).tolist() for name in each[0]}
        estimates = zip(self.names, means.T, strict=True)
        return {
            "trajectories": {"participant_id": owners} | trials,
            "choices": ids | self._choice_table(cohort, means) | _flags(cohort),
            "natural_scale": ids | {constant_of(name): natural(name, x) for name, x in estimates},
        }

    def run_table(self, cohort: Cohort[Any]) -> Columns:
        runs = [(subject.id, run) for subject in cohort.subjects for run in subject.runs]
        flags = dict(zip(cohort.ids, _flags(cohort)["flag"], strict=True))
        return {
            "participant_id": [name for name, _ in runs],
            "run": [run.name or "1" for _, run in runs],
            "trials": [len(run) for _, run in runs],
            "missed": [np.isnan(run.response).sum() for _, run in runs],
            "without_input": [np.isnan(run.input).sum() for _, run in runs],
            "resets": [run.resets.sum() for _, run in runs],
            "flag": [flags[name] for name, _ in runs],
        }

    def circumstances(self, cohort: Cohort[Any]) -> dict[str, list[Trait]]:
        people = trials_of(cohort)
        orders = [np.nan_to_num(one.input, nan=-1).tobytes() for one in people]
        versions = {order: n for n, order in enumerate(dict.fromkeys(orders), start=1)}
        found: dict[str, list[Trait]] = {
            "the number of trials": [float(len(one)) for one in people],
            "the percentage of missed trials": [
                round(100 * float(np.isnan(one.response).mean()), 1) for one in people
            ],
            "whether the answers were flagged": [
                "flagged" if screening.flag(one) else "not flagged" for one in people
            ],
        }
        if len(versions) <= min(MOST_VERSIONS, len(people) / 2):
            found["the order of the inputs"] = [f"version {versions[one]}" for one in orders]
        return found

    def differences(self, other: Self) -> Iterator[str]:
        if other.name != self.name:
            yield f"it is variant {other.name}, not {self.name} (model.variant)"
        elif other.variant != self.variant:
            yield "it holds other values (model.fixed)"

    def plot_fit(self, cohort: Cohort[Any], means: Array, titles: Mapping[int, str]) -> "Figure":
        from hugedcm.models.hgf.plots import plot_levels

        shown = Cohort(self, tuple(cohort.subjects[n] for n in titles))
        tables = self._trial_tables(shown, means[list(titles)])
        return plot_levels(dict(zip(titles.values(), tables, strict=True)))

    @classmethod
    def compile_kernels(cls) -> None:
        from hugedcm.models.hgf.likelihood import compile_kernel

        compile_kernel()

    def _trial_tables(self, cohort: Cohort[Any], means: Array) -> list[dict[str, np.ndarray]]:
        from hugedcm.models.hgf.trajectories import trial_table

        points = zip(cohort.subjects, self._valid(cohort, means), strict=True)
        return [trial_table(self.variant, subject.runs, point) for subject, point in points]

    def _choice_table(self, cohort: Cohort[Any], means: Array) -> Columns:
        from hugedcm.models.hgf.trajectories import choice_quality

        points = zip(trials_of(cohort), self._valid(cohort, means), strict=True)
        rows = [choice_quality(self.variant, *pair) for pair in points]
        return {name: [row[name] for row in rows] for name in rows[0]}

    def _valid(self, cohort: Cohort[Any], means: Array) -> Array:
        """A sampler's average of valid parameters can be invalid, and then gives way."""
        likelihood = replace(self, rejects_jumps=False).likelihood(cohort)
        valid = valid_start(likelihood, np.arange(len(means)), means, likelihood.valid_point)[0]
        if moved := list(compress(cohort.ids, (valid != means).any(axis=1))):
            message = "the estimates of %s are invalid; their trajectories are a slower learner's"
            logger.warning(message, abridged(moved, 10))
        return valid


def _flags(cohort: Cohort[Any]) -> Columns:
    return {"flag": [screening.flag(one) or "none" for one in trials_of(cohort)]}
