"""The inputs and settings of the rules for known groups."""

from typing import TYPE_CHECKING

from hugedcm.analysis.known_groups.catalogue import files
from hugedcm.study.document import Study
from hugedcm.study.group import Group
from hugedcm.study.model_space import templates_file
from hugedcm.workflow.job import as_param

if TYPE_CHECKING:
    from hugedcm.workflow.plan import Plan

_SHARED_KEYS = ("covariates", "person", "parameters", "components", "first_level")


def tutorial_inputs(name: str, plan: "Plan") -> list[str]:
    """Those that the study makes. If it lacks one, the job says that it is not the tutorial's."""
    stems = "effects", "averaged_effects", "second_level", "second_level_families"
    read = {f"group/{stem}.tsv" for stem in (*stems, "prediction_summary")}
    return [plan.file(name, file) for file in files(plan.studies[name]) if file in read]


def tutorial_files(study: Study) -> list[str]:
    return [*files(study), "group/tutorial.tsv"] if study.group else []


def section(name: str, plan: "Plan", keys: tuple[str, ...]) -> Group:
    """The study's section, with the keys that a job does not depend on left at their defaults."""
    group = plan.studies[name].group
    assert group is not None
    return Group.model_validate(group.model_dump(include={*_SHARED_KEYS, *keys}))


def settings(name: str, plan: "Plan", keys: tuple[str, ...]) -> str:
    given = section(name, plan, keys).model_dump(exclude_defaults=True)
    return as_param({"file": plan.studies[name].file, "group": given})


def templates(name: str, plan: "Plan", keys: tuple[str, ...]) -> list[str]:
    path = templates_file(section(name, plan, keys), plan.studies[name].file)
    return [str(path)] if path else []


def posteriors(name: str, plan: "Plan") -> str:
    stored = section(name, plan, ()).first_level == "spm"
    return plan.file(name, "group/spm_posteriors.npz" if stored else "single_subject/posterior.npz")


def refits(name: str, plan: "Plan", keys: tuple[str, ...]) -> list[str]:
    return [plan.file(name, "group/refits.npz")] if section(name, plan, keys).refit else []
