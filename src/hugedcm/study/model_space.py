"""The models that a study compares: named in its file, or read from SPM's templates."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Mask
from hugedcm.core.errors import InputError
from hugedcm.core.model import SubjectModel
from hugedcm.core.parameters import matching
from hugedcm.io import patterns
from hugedcm.study.group import Group


@dataclass(frozen=True)
class ModelSpace:
    names: tuple[str, ...]
    on: Mask  # (models, parameters)
    families: dict[str, list[str]]  # For each question, every model's family.


def templates_file(group: Group, study_file: Path) -> Path | None:
    return patterns.fill(group.templates, study_file.parent, {}) if group.templates else None


def model_space(
    group: Group, study_file: Path, model: SubjectModel, parameters: Sequence[str]
) -> ModelSpace:
    """Over the given parameters. A study that names no models has the full one alone."""
    if path := templates_file(group, study_file):
        chosen = set(compress(model.names, group.chosen(model.names, model)))
        lacking = model.read_templates(path, chosen)
        models = {name: [one not in off for one in parameters] for name, off in lacking.items()}
    else:
        models = {
            name: list(~matching(one.without, parameters)) for name, one in group.models.items()
        } or {"full": [True] * len(parameters)}
    try:
        families = {key: group.family_of_each(key, list(models)) for key in group.families}
    except ValueError as cause:
        raise InputError(f"{study_file}: group.{cause}") from None
    return ModelSpace(tuple(models), np.array(list(models.values())), families)
