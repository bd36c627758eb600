"""What the target `friston2016` needs to know before a job runs."""

from hugedcm.analysis.known_groups.catalogue import files
from hugedcm.core.errors import InputError
from hugedcm.study.document import Study
from hugedcm.workflow.plan import Plan

RESULTS = (*(f"friston2016/figure_{n:02}.png" for n in range(4, 14)), "friston2016/claims.tsv")


def is_the_papers(study: Study) -> bool:
    """Whether it has the groups, the models and the analyses that the claims are about."""
    group, simulation = study.group, study.simulation
    return bool(
        study.kind == "erp"
        and group
        and simulation
        and simulation.labels == ["control", "patient"]
        and group.covariates == ["group", "age"]
        and len(group.models) == 8
        and group.refit
        and group.shuffles
    )


def inputs(name: str, plan: Plan) -> list[str]:
    return [plan.file(name, file) for file in files(plan.studies[name])]


def targets(plan: Plan) -> list[str]:
    """The analyses are named too: the results are kept in git, and would else count as made."""
    if not (names := [name for name, study in plan.studies.items() if is_the_papers(study)]):
        raise InputError(
            "the target 'friston2016' needs the paper's study; run: hugedcm run "
            "config/studies/mismatch_negativity.yaml --out results -- friston2016"
        )
    return [
        file
        for name in names
        for file in (
            *inputs(name, plan),
            *(plan.file(name, one) for one in (*RESULTS, "report.html")),
        )
    ]
