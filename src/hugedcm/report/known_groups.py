"""The report's chapters on known groups."""

from pathlib import Path

from hugedcm.analysis.known_groups.catalogue import ANALYSES
from hugedcm.core.chapters import Chapter
from hugedcm.report import group_effects, group_models
from hugedcm.study.document import Study


def chapters(study: Study, folder: Path) -> list[Chapter]:
    writers = {
        "effects": ("effects", group_effects.effects),
        "designs": ("does the covariate matter?", group_effects.designs),
        "models": ("which model?", group_models.models),
        "families": ("which family of models?", group_models.families),
        "prediction": ("prediction", group_effects.prediction),
        "recovery": ("against the simulated truth", group_models.recovery),
        "block_effects": ("effects", group_effects.block_effects),
        "block_prediction": ("prediction", group_effects.block_prediction),
    }
    return [
        Chapter(f"Group analysis: {title}", write(study.group, folder / "group"))
        for name, (title, write) in writers.items()
        if study.group and ANALYSES[name].applies(study)
    ]
