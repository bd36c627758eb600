"""The report's chapters on known groups."""

from pathlib import Path

from hugedcm.analysis.known_groups.catalogue import ANALYSES
from hugedcm.analysis.known_groups.reading import read_rows
from hugedcm.core.chapters import Chapter
from hugedcm.report import group_effects, group_models
from hugedcm.study.document import Study


def summary(study: Study, folder: Path) -> list[str]:
    """A paragraph for the top of the page, if the study tests covariates or models."""
    if (group := study.group) is None:
        return []
    folder, found = folder / "group", []
    if ANALYSES["designs"].applies(study):
        sure = group_effects.sure_effects(group, folder, "search")
        found.append(group_effects.relevance(group, folder))
        found.append(f"An exploratory search, which can keep false effects, finds {sure}.")
    elif group.covariates:
        sure = group_effects.sure_effects(group, folder, "sparse")
        found.append(f"Allowing for the number of tests, it finds {sure}.")
    if ANALYSES["models"].applies(study):
        found.append(group_models.winners(folder))
    if not found:
        return []
    doubts = map(str, group_effects.doubts(read_rows(folder, "variability")))
    return [" ".join(["Group analysis:", *found, *doubts])]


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
