"""How the calibration is cut into jobs."""

from dataclasses import asdict
from pathlib import Path

from hugedcm.study.reading import read_study
from hugedcm.validation.calibration.conditions import Condition, conditions
from hugedcm.workflow.job import as_param
from hugedcm.workflow.plan import Plan

DRAWS_PER_JOB = 10
# Restarts of a search share their work, and linear cohorts the fit that they are modelled on.
LARGER_JOBS = {"restarts": 30, "linear": 50, "linear_real": 50}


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
        return self._plan.manifest("calibration", "real", lambda: read_study(file).input_files())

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
