"""What the calibration simulates, and how it is cut into jobs."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

from hugedcm.errors import Problems
from hugedcm.io.locating import locate
from hugedcm.io.study_file import read_study
from hugedcm.workflow.job import as_param
from hugedcm.workflow.plan import Plan
from hugedcm.workflow.trust.settings import Calibration

DRAWS_PER_JOB = 10
# Restarts of a search share their work, and linear cohorts the fit that they are modelled on.
LARGER_JOBS = {"restarts": 30, "linear": 50, "linear_real": 50}
WITHOUT_SUBGROUPS = (
    *("one Gaussian", "twice the spread", "Gaussian trait", "skewed trait", "uniform trait"),
    *("Student tails", "two outliers", "two sites"),
)
AUTOCORRELATION = 0.5
# The within-cluster variances' worth in subjects, the variance of C, and those to try for B and D.
CANDIDATE_PRIORS = (
    (100, 1 / 4, [1 / 4]),
    (10, 1 / 4, [1 / 4]),
    (10, 1 / 16, [1 / 16, 1 / 4]),
)


@dataclass(frozen=True)
class Condition:
    """A row of an experiment's table. No two rows share a seed."""

    experiment: str
    draws: int
    factors: dict[str, Any] = field(default_factory=dict)
    study: str = "two_region"  # A shipped study's name, or "real".


def conditions(settings: Calibration) -> Iterator[Condition]:
    for worth, driving, modulating in CANDIDATE_PRIORS:
        prior = {"worth": worth, "variance_A": 1 / 256, "variance_C": driving}
        for separation, spread in (0, 0.1), (0, 0.2), (0.35, 0.1):
            yield Condition("priors", 8, prior | {"separation": separation, "spread": spread})
        for variance in modulating if settings.real_study else ():  # Two regions have no B.
            yield Condition("priors_real", 1, prior | {"variance_BD": variance}, "real")

    usual = {"separation": 0, "autocorrelation": 0, "noise": "ar1", "spread": 0.1, "sites": "one"}
    coloured = usual | {"autocorrelation": AUTOCORRELATION}
    yield Condition("error_rates", 100, usual)
    yield Condition("error_rates", 30, coloured)
    yield Condition("error_rates", 10, coloured | {"noise": "white"})
    yield Condition("error_rates", 10, usual | {"spread": 0.2})
    for sites in "noise", "run length":
        yield Condition("error_rates", 100, usual | {"sites": sites})
    yield Condition("error_rates", 60, usual | {"separation": 0.5})
    yield Condition("error_rates", 20, usual | {"separation": 1})
    yield Condition("error_rates", 10, coloured | {"separation": 1})
    yield Condition("three_region", 20, study="three_region")
    linear = [("linear", "two_region", 10), ("linear_real", "real", 100)]
    for experiment, study, draws in linear[: 1 + bool(settings.real_study)]:
        for population in WITHOUT_SUBGROUPS:
            count = draws // 2 if population == "uniform trait" else draws
            yield Condition(experiment, count, {"population": population, "separation": 0}, study)
        yield Condition(experiment, 10, {"population": "two groups", "separation": 2}, study)

    for separation, covariate in product((1, 0.5), (False, True)):
        yield Condition("age", 8, {"separation": separation, "covariate": covariate})
    yield Condition("held_out", 5)
    for study in "two_region", "three_region", "aphasia_stand_in":
        yield Condition("restarts", 30, {"study": study, "start": "search"}, study)
        yield Condition("restarts", 10, {"study": study, "start": "random"}, study)
    for subjects, snr, separation in product((20, 60), (0.5, 1), (0, 0.5, 1)):
        yield Condition("grid", 5, {"subjects": subjects, "snr": snr, "separation": separation})
    if settings.real_study:
        yield Condition("real_residuals", 10, {"separation": 0}, "real")
        yield Condition("real_residuals", 40, {"separation": 2}, "real")
        yield Condition("real_residuals", 40, {"separation": 3}, "real")


class CalibrationPlan:
    def __init__(self, plan: Plan, shipped: Path) -> None:
        self._plan, self._shipped, self._settings = plan, shipped, plan.config.calibration
        self._jobs: dict[str, dict[str, tuple[Condition, range]]] = {}
        for condition in conditions(self._settings):
            jobs = self._jobs.setdefault(condition.experiment, {})
            draws = range(1, min(condition.draws, self._settings.most_draws or condition.draws) + 1)
            step = LARGER_JOBS.get(condition.experiment, DRAWS_PER_JOB)
            for first in range(0, len(draws), step):
                levels = "_".join(map(str, condition.factors.values())).replace(" ", "_") or "all"
                jobs[f"{levels}_from_{first + 1}"] = condition, draws[first : first + step]

    def file(self, *parts: str) -> str:
        return self._plan.file("calibration", *parts)

    def experiments(self) -> str:
        """A wildcard constraint."""
        return "|".join(self._jobs)

    def targets(self) -> list[str]:
        """The draws are named too: the tables are kept in git, and would else count as made."""
        tables = [self.file(f"{experiment}.tsv") for experiment in self._jobs]
        return tables + [file for experiment in self._jobs for file in self.batches(experiment)]

    def batches(self, experiment: str) -> list[str]:
        return [self.file("draws", experiment, f"{stem}.json") for stem in self._jobs[experiment]]

    def inputs(self, experiment: str, stem: str) -> list[str]:
        """The manifest of the recorded study's files, for a job that reads them."""
        if self._jobs[experiment][stem][0].study != "real":
            return []
        file = Path(str(self._settings.real_study))
        return self._plan.manifest(
            "calibration", "real", lambda: locate(read_study(file), Problems()).files
        )

    def job(self, experiment: str, stem: str) -> str:
        condition, draws = self._jobs[experiment][stem]
        real = condition.study == "real"
        file = self._settings.real_study if real else self._shipped / f"{condition.study}.yaml"
        return as_param(
            asdict(condition)
            | {
                "study": self._plan.part(read_study(Path(str(file)))),
                "draws": list(draws),
                "seed": self._settings.seed,
                "landmark": self._settings.real_landmark if real else None,
            }
        )
