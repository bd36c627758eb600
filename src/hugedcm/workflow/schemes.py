"""What the rules of `inversion_schemes` need to know before a job runs."""

from pathlib import Path

from hugedcm.study.reading import read_study
from hugedcm.workflow.job import as_param
from hugedcm.workflow.plan import Plan

# The settings that each experiment depends on, besides the seed.
EXPERIMENTS = {
    "cohorts": {"cohorts", "samples"},
    "comparison": {"noise_draws", "sweeps"},
    "networks": {"network_draws", "sweeps", "samples"},
    "sinc": {"sinc_runs"},
}
TABLES = ("sinc", "comparison", "ranking", "networks", "cohorts", "free_energy_errors")


def experiment_settings(plan: Plan, experiment: str, cohort_study: Path) -> str:
    own = plan.config.inversion_schemes.model_dump(include={"seed", *EXPERIMENTS[experiment]})
    study = plan.part(read_study(cohort_study, {})) if experiment == "cohorts" else None
    return as_param({"settings": own, "study": study})
