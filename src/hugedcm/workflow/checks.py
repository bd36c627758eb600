"""The files and jobs of the checks that a study asks for."""

from collections.abc import Sequence
from typing import Any

from hugedcm.study.checks import OWN_NETWORK, PRIOR_CHANGES
from hugedcm.study.document import COHORT_KEYS, Study
from hugedcm.workflow.job import as_param
from hugedcm.workflow.plan import Plan

ITEMS_PER_JOB = 10
DRAWN = ("stability", "null_distribution")


def files(study: Study) -> list[str]:
    """Relative to the study's folder."""
    chosen = study.checks.chosen
    tables = chosen + ["consensus"] * ("stability" in chosen)
    figures = [f"checks/{name}.png" for name in chosen if name in DRAWN]
    return [f"checks/{name}.tsv" for name in tables] + figures


def items(study: Study, check: str) -> Sequence[Any]:
    """The pieces of a check that need nothing of each other."""
    checks = study.checks
    if check in ("stability", "null_distribution"):
        return list(range(1, getattr(checks, check) + 1))
    if check == "power" and checks.power:
        draws = range(1, checks.power.draws + 1)
        return [(size, draw) for size in sorted({*checks.power.subjects}) for draw in draws]
    if check == "networks":
        return [(OWN_NETWORK, {}), *checks.networks.items()]
    if check == "associations":
        return list(dict.fromkeys(checks.associations))
    return PRIOR_CHANGES if check == "prior_sensitivity" else [None]


class CheckPlan:
    """Methods take the wildcards of a rule."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def targets(self) -> list[str]:
        return self._plan.of_each_study(files)

    def parts(self, wildcards: Any) -> list[str]:
        check = "stability" if wildcards.check == "consensus" else wildcards.check
        firsts = range(0, len(items(self._plan.studies[wildcards.study], check)), ITEMS_PER_JOB)
        folder = self._plan.file(wildcards.study, "checks", "parts")
        return [f"{folder}/{check}_from_{first + 1}.json" for first in firsts]

    def single_fits(self, wildcards: Any) -> list[str]:
        file = self._plan.file(wildcards.study, "single_subject", "posterior.npz")
        return [file] * (wildcards.check == "baseline")

    def tables_to_draw(self, wildcards: Any) -> list[str]:
        names = [wildcards.check] + ["consensus"] * (wildcards.check == "stability")
        return [self._plan.file(wildcards.study, "checks", f"{name}.tsv") for name in names]

    def settings(self, wildcards: Any) -> str:
        study, first = self._plan.studies[wildcards.study], int(wildcards.first) - 1
        settings = {
            "recipe": study.recipe(),
            "restarts": study.inversion.restarts,
            "null_draws": study.inversion.null_draws,
            "items": items(study, wildcards.check)[first : first + ITEMS_PER_JOB],
        }
        if wildcards.check == "power" and study.simulation:
            settings["simulation"] = self._plan.part(study, *COHORT_KEYS)
        return as_param(settings)
