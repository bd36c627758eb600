"""The report's chapters on known groups."""

from pathlib import Path

from hugedcm.study.document import Study
from hugedcm.workflow.grouping.targets import ANALYSES, files
from hugedcm.workflow.report.blocks import Chapter


def inputs(study: Study) -> list[str]:
    """The files that the chapters are made from, relative to the study's folder."""
    is_fitted = bool(study.group and study.group.first_level == "fit")
    return files(study) + ["single_subject/fits.tsv"] * is_fitted


def chapters(study: Study, folder: Path) -> list[Chapter]:
    from hugedcm.workflow.grouping import telling, telling_models

    tellers = {
        "effects": ("effects", telling.effects),
        "designs": ("does the covariate matter?", telling.designs),
        "models": ("which model?", telling_models.models),
        "families": ("which family of models?", telling_models.families),
        "prediction": ("prediction", telling.prediction),
        "recovery": ("against the simulated truth", telling_models.recovery),
    }
    return [
        Chapter(f"Group analysis: {title}", tell(study.group, folder / "group"))
        for name, (title, tell) in tellers.items()
        if study.group and ANALYSES[name].applies(study)
    ]
