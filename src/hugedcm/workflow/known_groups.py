"""Which analyses a study gets, and their files and settings. The Snakefile imports this."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hugedcm.study.document import Study
from hugedcm.study.group import Group
from hugedcm.study.model_space import templates_file
from hugedcm.workflow.job import as_param

if TYPE_CHECKING:
    from hugedcm.workflow.plan import Plan

_SHARED_KEYS = ("covariates", "parameters", "components", "first_level")
MODEL_KEYS = ("models", "templates")


@dataclass(frozen=True)
class GroupJob:
    """One job, which is `run` in the module of the same name."""

    condition: Callable[[Group, Study], object]
    keys: tuple[str, ...]  # of the `group` section that it depends on, beside the shared ones
    tables: tuple[str, ...]
    figures: tuple[str, ...]

    def applies(self, study: Study) -> bool:
        return bool(study.group and self.condition(study.group, study))


ANALYSES = {
    "effects": GroupJob(
        lambda group, study: True,
        (),
        ("design", "effects", "variability", "subjects", "parameter_average"),
        ("effects", "subjects"),
    ),
    "models": GroupJob(
        lambda group, study: group.has_models,
        (*MODEL_KEYS, "refit"),
        ("models", "subject_evidence", "model_averages", "second_level", "averaged_effects"),
        ("fixed_effects", "individuals", "random_effects", "second_level", "averaged_effects"),
    ),
    "families": GroupJob(
        lambda group, study: group.families,
        (*MODEL_KEYS, "families"),
        ("families", "second_level_families"),
        ("families",),
    ),
    "designs": GroupJob(
        lambda group, study: group.covariates,
        (*MODEL_KEYS, "shuffles", "seed"),
        ("designs", "best_effects"),
        ("designs", "best_effects"),
    ),
    "prediction": GroupJob(
        lambda group, study: group.covariates,
        (*MODEL_KEYS, "predictors"),
        ("prediction", "prediction_summary", "cva", "cva_weights", "cva_scores"),
        ("prediction", "cva"),
    ),
    "recovery": GroupJob(
        lambda group, study: group.has_models and study.simulation,
        (*MODEL_KEYS, "refit"),
        ("recovery",),
        ("recovery", "recovery_averaged"),
    ),
}


def files(study: Study) -> list[str]:
    """All tables and figures, relative to the study's folder."""
    return [
        f"group/{stem}.{suffix}"
        for analysis in ANALYSES.values()
        if analysis.applies(study)
        for stems, suffix in ((analysis.tables, "tsv"), (analysis.figures, "png"))
        for stem in stems
    ]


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
