"""What the rules of `hgf_study` and `hgf_calibration` need to know before a job runs."""

from collections.abc import Sequence
from pathlib import Path

from hugedcm.study.reading import read_study
from hugedcm.validation.lomakina2015.settings import POPULATIONS
from hugedcm.workflow.job import as_param
from hugedcm.workflow.plan import Plan

# The settings that each kind of experiment depends on, besides the seed.
_SETTINGS = {
    "optimisers": {"players", "runs", "proposals", "sweeps"},
    "evidence": {"players", "sweeps"},
    "recovery": {"recovery_people"},
    "subgroups": {"most_cohorts"},
}
CALIBRATION_EXPERIMENTS = ("recovery", *(f"subgroups-{name}" for name in POPULATIONS))


def study_experiments(plan: Plan) -> list[str]:
    cohorts = ["simulated", *["real"] * bool(plan.config.hgf.real_study)]
    return [f"{kind}-{whose}" for kind in ("optimisers", "evidence") for whose in cohorts]


def summaries(plan: Plan) -> list[tuple[str, Sequence[str], Sequence[str], Sequence[str]]]:
    """Each target's name, experiments, tables and figures."""
    figures = "figure_08", "figure_09", "figure_10"
    rates = "parameter_recovery", "model_recovery", "subgroups"
    return [
        ("hgf_study", study_experiments(plan), ("claims", "table_6", "evidence"), figures),
        ("hgf_calibration", CALIBRATION_EXPERIMENTS, rates, ()),
    ]


def experiment_settings(plan: Plan, experiment: str) -> str:
    kind, _, whose = experiment.partition("-")
    keys = {"seed", *_SETTINGS[kind], *["real_study"] * (whose == "real")}
    return as_param(plan.config.hgf.model_dump(include=keys))


def experiment_inputs(plan: Plan, experiment: str) -> list[str]:
    """The manifest of the real study's files, for a job that reads them."""
    if not experiment.endswith("-real"):
        return []
    file = Path(str(plan.config.hgf.real_study))
    return plan.manifest("hgf_validation", "real", lambda: [file, *read_study(file).input_files()])
