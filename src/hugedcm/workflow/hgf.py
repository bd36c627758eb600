"""What the rules of `hgf_study` and `hgf_calibration` need to know before a job runs."""

from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from hugedcm.core.errors import InputError
from hugedcm.core.notices import noticing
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
USUAL_REAL_STUDY = "benchmarks/volatility.yaml"
CALIBRATION_EXPERIMENTS = ("recovery", *(f"subgroups-{name}" for name in POPULATIONS))


def real_study(plan: Plan) -> str | None:
    """The configuration's, or else the usual one if its data are there."""
    return plan.config.hgf.real_study or _usual_real_study()


@cache
def _usual_real_study() -> str | None:
    with suppress(InputError), noticing():
        return USUAL_REAL_STUDY if read_study(Path(USUAL_REAL_STUDY)).input_files() else None
    return None


def study_experiments(plan: Plan) -> list[str]:
    cohorts = ["simulated", *["real"] * bool(real_study(plan))]
    return [f"{kind}-{whose}" for kind in ("optimisers", "evidence") for whose in cohorts]


def summaries(plan: Plan) -> list[tuple[str, Sequence[str], Sequence[str], Sequence[str]]]:
    """Each target's name, experiments, tables and figures."""
    figures = "figure_08", "figure_09", "figure_10"
    rates = "parameter_recovery", "model_recovery", "subgroups"
    return [
        ("hgf_study", study_experiments(plan), ("claims", "table_6", "evidence"), figures),
        ("hgf_calibration", CALIBRATION_EXPERIMENTS, rates, ()),
    ]


def target_files(plan: Plan, target: str) -> list[str]:
    """The experiments are named too: the tables are kept in git, and would else count as made."""
    experiments, tables, figures = next(one[1:] for one in summaries(plan) if one[0] == target)
    files = [f"runs/{name}.json" for name in experiments]
    files += [f"{name}.tsv" for name in tables] + [f"{name}.png" for name in figures]
    return [plan.file("hgf_validation", name) for name in files]


def experiment_settings(plan: Plan, experiment: str) -> str:
    kind, _, whose = experiment.partition("-")
    own = plan.config.hgf.model_dump(include={"seed", *_SETTINGS[kind]})
    return as_param(own | {"real_study": real_study(plan) if whose == "real" else None})


def experiment_inputs(plan: Plan, experiment: str) -> list[str]:
    """The manifest of the real study's files, for a job that reads them."""
    if not experiment.endswith("-real"):
        return []
    file = Path(str(real_study(plan)))
    return plan.manifest("hgf_validation", "real", lambda: [file, *read_study(file).input_files()])
