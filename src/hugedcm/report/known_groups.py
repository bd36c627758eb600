"""The report's chapters on known groups."""

from pathlib import Path

from hugedcm.core.chapters import Chapter
from hugedcm.study.document import Study
from hugedcm.workflow.known_groups import ANALYSES, files


def inputs(study: Study) -> list[str]:
    """The files that the chapters are made from, relative to the study's folder."""
    is_fitted = bool(study.group and study.group.first_level == "fit")
    return files(study) + ["single_subject/fits.tsv"] * is_fitted


def chapters(study: Study, folder: Path) -> list[Chapter]:
    from hugedcm.report import group_effects, group_models

    writers = {
        "effects": ("effects", group_effects.effects),
        "designs": ("does the covariate matter?", group_effects.designs),
        "models": ("which model?", group_models.models),
        "families": ("which family of models?", group_models.families),
        "prediction": ("prediction", group_effects.prediction),
        "recovery": ("against the simulated truth", group_models.recovery),
    }
    return [
        Chapter(f"Group analysis: {title}", write(study.group, folder / "group"))
        for name, (title, write) in writers.items()
        if study.group and ANALYSES[name].applies(study)
    ]
