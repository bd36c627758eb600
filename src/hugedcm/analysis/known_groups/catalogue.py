"""Which analyses of known groups a study gets, and their files. The Snakefile imports this."""

from collections.abc import Callable
from dataclasses import dataclass

from hugedcm.study.document import Study
from hugedcm.study.group import Group

MODEL_KEYS = ("models", "templates")


@dataclass(frozen=True)
class GroupJob:
    """One job, which is `run` in the module of the same name."""

    condition: Callable[[Group, Study], object]
    keys: tuple[str, ...]  # of the `group` section that it depends on, beside the shared ones
    tables: tuple[str, ...]
    figures: tuple[str, ...]
    in_blocks: bool = False  # Whether it is for the models that are in blocks, or for the others.

    def applies(self, study: Study) -> bool:
        is_for_model = self.in_blocks == study.model_type.is_in_blocks
        return bool(study.group and is_for_model and self.condition(study.group, study))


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
    "block_effects": GroupJob(
        lambda group, study: True,
        (),
        ("design", "effects", "variability", "subjects"),
        ("effects", "diagram"),
        in_blocks=True,
    ),
    "block_prediction": GroupJob(
        lambda group, study: group.covariates,
        ("predictors", "seed"),
        ("prediction", "prediction_summary"),
        ("prediction",),
        in_blocks=True,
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
