"""Which connections exist, and the order in which figures show the regions."""

import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Array, Mask
from hugedcm.core.errors import InputError
from hugedcm.core.wording import abridged, suggestion
from hugedcm.io import patterns
from hugedcm.io.text.cells import fold_column, looks_numeric
from hugedcm.io.text.tables import read_table
from hugedcm.models.fmri.keys.network import NetworkDescription
from hugedcm.models.rdcm.keys import ALL, ConnectionMask, RdcmNetwork

logger = logging.getLogger(__name__)

_SCHAEFER = re.compile(r"(?:\d+Networks_)?[LR]H_([A-Za-z]+)_")
FEWEST_TO_ORDER, MOST_MODULES = 13, 7
OTHER = "other"


def sources_of(
    keys: RdcmNetwork,
    regions: Sequence[str],
    every: Sequence[str],
    driving: Mapping[str, Sequence[str]],
    file: Path,
) -> Mask:
    """Which regions, and then which inputs, reach each region.

    `every` has all the data's regions, in their order. `file` is the study's.
    """
    is_listed = isinstance(keys.connections, list) and keys.connections != [ALL]
    is_all = {name: targets == [ALL] and ALL not in regions for name, targets in driving.items()}
    described = NetworkDescription.model_construct(
        regions=list(regions),
        connections=keys.connections if isinstance(keys.connections, list) and is_listed else [],
        driving={name: list(own) for name, own in driving.items() if not is_all[name]},
    )
    try:
        couplings = described.network().couplings
    except ValueError as cause:
        hint = ", or give a file as {mask: FILE}" * ("source -> target" in str(cause))
        raise InputError(f"{file}: model: {cause}{hint}") from None
    places, size = {name: n for n, name in enumerate(regions)}, len(regions)
    present = np.zeros((size, size + len(driving)), dtype=bool)
    present[:, size:] = list(is_all.values())
    if isinstance(keys.connections, ConnectionMask):
        present[:, :size] = _masked(keys.connections, regions, every, file)
    elif not is_listed:
        present[:, :size] = True
    for one in couplings:
        column = places[one.source] if one.kind == "A" else size + [*driving].index(one.source)
        present[places[one.target], column] = True
    return present


def mask_file(keys: ConnectionMask, study_file: Path) -> Path:
    return patterns.fill(keys.mask, study_file.parent, {})


def _masked(
    keys: ConnectionMask, regions: Sequence[str], every: Sequence[str], study_file: Path
) -> Mask:
    path = mask_file(keys, study_file)
    table = read_table(path, regions)
    columns, rows = list(table.columns), None
    # pandas puts a row of numbers above a matrix without names, and may put a column before it.
    counted = ["", *map(str, range(len(columns) - 1))]
    has_index = not table.has_header and [*table.row(0)] == [*table.cells(columns[0])] == counted
    skipped = int(not table.has_header and (has_index or len(table) == len(columns) + 1))
    first = table.cells(columns[0])
    if has_index or len(columns) == len(table) + 1 or not all(map(looks_numeric, first)):
        rows, columns = [fold_column(cell) for cell in first], columns[1:]
    if len(columns) != len(table) - skipped:
        raise InputError(f"{path}: has {len(table)} rows and {len(columns)} columns of values")
    values = np.nan_to_num(table.numbers(columns, allow_missing=True))[skipped:]
    chosen = list(range(len(values)))
    if table.has_header:
        names = [fold_column(name) for name in columns]
        if rows and sorted(rows) != sorted(names):
            raise InputError(f"{path}: its rows and its columns name different regions")
        values = values[[rows.index(name) for name in names]] if rows else values
        for region in regions:
            if fold_column(region) not in names:
                raise InputError(f"{path}: has no region '{region}'; {suggestion(region, columns)}")
        chosen = [names.index(fold_column(region)) for region in regions]
    elif len(values) == len(every) and set(regions) <= set(every):
        chosen = [every.index(region) for region in regions]
    elif len(values) != len(regions):
        raise InputError(
            f"{path}: has no names and {len(values)} rows, but the model has {len(regions)} "
            "regions; give it a header"
        )
    if keys.rows is None and np.triu(values, 1).any() != np.tril(values, -1).any():
        message = "%s: has only one triangle, which is taken for both directions; else set `rows`"
        logger.warning(message, path)
        values = values + values.T
    present = (values.T if keys.rows == "sources" else values) > keys.threshold
    present = present[np.ix_(chosen, chosen)] & ~np.eye(len(chosen), dtype=bool)
    if not present.any():
        raise InputError(f"{path}: has no value above {keys.threshold:g} between two regions")
    return present


def networks_of(
    keys: RdcmNetwork, regions: Sequence[str], in_table: Mapping[str, str | None], file: Path
) -> tuple[str, ...]:
    """Each region's network, by the study, the atlas's table or its name; none if few have one."""
    given = {region: name for name, members in keys.networks.items() for region in members}
    if unknown := [region for region in given if region not in regions]:
        logger.warning("%s: model.networks: no region %s", file, abridged(unknown, 5))
    by_name = {one: match[1] for one in regions if (match := _SCHAEFER.match(one))}
    for known in given, in_table, by_name:
        if (found := [known.get(region) for region in regions]).count(None) < len(regions):
            return tuple(name or OTHER for name in found)
    return ()


def arranged(networks: Sequence[str], correlations: Array) -> tuple[tuple[str, ...], list[int]]:
    """The regions' networks and their order. Without any, a large network is divided into
    modules by the cohort's mean correlations.
    """
    size = len(correlations)
    if not networks and size >= FEWEST_TO_ORDER:
        from scipy.cluster import hierarchy

        distances = np.sqrt((1 - correlations[np.triu_indices(size, 1)]).clip(0))
        tree = hierarchy.linkage(distances, "ward")
        modules = hierarchy.fcluster(tree, min(MOST_MODULES, size // 6), "maxclust")
        order = hierarchy.leaves_list(tree).tolist()
        return tuple(f"module {number}" for number in modules), order
    ranks = {name: rank for rank, name in enumerate(dict.fromkeys(networks))}
    return tuple(networks), sorted(range(size), key=lambda n: ranks[networks[n]] if networks else n)
