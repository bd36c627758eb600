"""SPM's GCM of templates, as a space of reduced models."""

from dataclasses import replace
from pathlib import Path

from hugedcm.core import limits
from hugedcm.core.errors import InputError, Problems
from hugedcm.core.notices import noticing
from hugedcm.io.matlab.variables import Cells, load_variable
from hugedcm.models.fmri.network import Network
from hugedcm.models.fmri.spm.dcm import SpmStructure
from hugedcm.models.fmri.spm.gcm import read_gcm


def read_templates(path: Path, network: Network, chosen: set[str]) -> dict[str, set[str]]:
    """What each model lacks, by its name. Of a subjects x models array, the first row is used."""
    cells = load_variable(path, "GCM", ["name"])
    columns = cells.shape[-1] if isinstance(cells, Cells) else 1
    if not 2 <= columns <= limits.MOST_MODELS:
        raise InputError(
            f"{path}: GCM must have a column for each of 2 to {limits.MOST_MODELS} models, "
            f"not {columns}"
        )
    problems = Problems()
    models: dict[str, set[str]] = {}
    for column in range(columns):
        dcm = read_gcm(path, column)[0]
        with problems.gather(f"{path}, model {column + 1}"):
            off = _lacking(dcm.structure, network)
            if outside := off - chosen:
                raise InputError(f"lacks {min(outside)}; add that to group.parameters")
            if twins := [name for name, other in models.items() if other == off]:
                raise InputError(f"is the same model as '{twins[0]}'")
            is_distinct = dcm.name and dcm.name not in models
            models[dcm.name if is_distinct else f"{dcm.name or 'model'} {column + 1}"] = off
    problems.raise_any()
    return models


def _lacking(structure: SpmStructure, network: Network) -> set[str]:
    """A template without names has the network's regions and inputs, in their order."""
    regions = structure.region_names or network.regions
    inputs = structure.input_names or network.inputs
    if structure.c.shape != (len(regions), len(inputs)):
        raise InputError(
            f"has {len(structure.c)} regions and {structure.c.shape[1]} inputs, but the study has "
            f"{', '.join(regions)} and {', '.join(inputs)}"
        )
    named = replace(structure, region_names=regions, input_names=inputs)
    present = set(named.network().coupling_names)
    if extra := present - set(network.coupling_names):
        raise InputError(
            f"has {min(extra)}, which the study's network lacks; its regions are taken as "
            f"{', '.join(regions)} and its inputs as {', '.join(inputs)}"
        )
    return set(network.coupling_names) - present


def template_files(gcm: Path) -> list[Path]:
    """A GCM of templates, and the files of its first row if it holds names."""
    cells = load_variable(gcm, "GCM", ["name"])
    if not isinstance(cells, Cells) or all(isinstance(cell, dict) for cell in cells):
        return [gcm]
    with noticing():
        sources = [Path(read_gcm(gcm, column)[0].source) for column in range(cells.shape[-1])]
    return [gcm, *filter(Path.is_file, sources)]
