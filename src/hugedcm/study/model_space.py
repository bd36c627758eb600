"""The models that a study compares: named in its file, or read from SPM's templates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from hugedcm.core.arrays import Mask
from hugedcm.core.errors import InputError, Problems
from hugedcm.core.parameters import matching
from hugedcm.io import patterns
from hugedcm.models.fmri.network import Network
from hugedcm.study.group import MOST_MODELS, Group

if TYPE_CHECKING:
    from hugedcm.models.fmri.spm.types import SpmDcm


@dataclass(frozen=True)
class ModelSpace:
    names: tuple[str, ...]
    on: Mask  # (models, parameters)
    families: dict[str, list[str]]  # For each question, every model's family.


def templates_file(group: Group, study_file: Path) -> Path | None:
    return patterns.fill(group.templates, study_file.parent, {}) if group.templates else None


def model_space(
    group: Group, study_file: Path, network: Network, parameters: Sequence[str]
) -> ModelSpace:
    """Over the given parameters. A study that names no models has the full one alone."""
    if path := templates_file(group, study_file):
        chosen = set(np.array(network.names)[group.chosen(network.names)])
        lacking = read_templates(path, network, chosen)
        models = {name: [one not in off for one in parameters] for name, off in lacking.items()}
    else:
        models = {
            name: list(~matching(model.without, parameters)) for name, model in group.models.items()
        } or {"full": [True] * len(parameters)}
    try:
        families = {key: group.family_of_each(key, list(models)) for key in group.families}
    except ValueError as cause:
        raise InputError(f"{study_file}: group.{cause}") from None
    return ModelSpace(tuple(models), np.array(list(models.values())), families)


def read_templates(path: Path, network: Network, chosen: set[str]) -> dict[str, set[str]]:
    """What each model lacks, by its name. Of a subjects x models array, the first row is used."""
    from hugedcm.io.matlab.variables import Cells, load_variable
    from hugedcm.models.fmri.spm.gcm import read_gcm

    cells = load_variable(path, "GCM", ["name"])
    columns = cells.shape[-1] if isinstance(cells, Cells) else 1
    if not 2 <= columns <= MOST_MODELS:
        raise InputError(
            f"{path}: GCM must have a column for each of 2 to {MOST_MODELS} models, not {columns}"
        )
    problems = Problems()
    models: dict[str, set[str]] = {}
    for column in range(columns):
        dcm = read_gcm(path, column)[0]
        with problems.gather(f"{path}, model {column + 1}"):
            off = _lacking(dcm, network)
            if outside := off - chosen:
                raise InputError(f"lacks {min(outside)}; add that to group.parameters")
            if twins := [name for name, other in models.items() if other == off]:
                raise InputError(f"is the same model as '{twins[0]}'")
            is_distinct = dcm.name and dcm.name not in models
            models[dcm.name if is_distinct else f"{dcm.name or 'model'} {column + 1}"] = off
    problems.raise_any()
    return models


def _lacking(dcm: "SpmDcm", network: Network) -> set[str]:
    """A template without names has the network's regions and inputs, in their order."""
    from hugedcm.models.fmri.spm.sources import network_of

    structure = dcm.structure
    regions = structure.region_names or network.regions
    inputs = structure.input_names or network.inputs
    if structure.c.shape != (len(regions), len(inputs)):
        raise InputError(
            f"has {len(structure.c)} regions and {structure.c.shape[1]} inputs, but the study has "
            f"{', '.join(regions)} and {', '.join(inputs)}"
        )
    named = replace(structure, region_names=regions, input_names=inputs)
    present = set(network_of(replace(dcm, structure=named)).coupling_names)
    if extra := present - set(network.coupling_names):
        raise InputError(
            f"has {min(extra)}, which the study's network lacks; its regions are taken as "
            f"{', '.join(regions)} and its inputs as {', '.join(inputs)}"
        )
    return set(network.coupling_names) - present
