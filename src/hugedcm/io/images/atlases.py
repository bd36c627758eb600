"""An atlas's labels, with the names and networks that its table gives them."""

import logging
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hugedcm.core.errors import InputError
from hugedcm.core.wording import abridged
from hugedcm.io.text.cells import fold, looks_numeric
from hugedcm.io.text.tables import Table, read_table

logger = logging.getLogger(__name__)

# In order of preference. BIDS has index and name, and XCP-D index, label and network_label.
_INDEX_COLUMNS = ("index", "id", "label", "value", "roi", "ROI Label", "number")
_NAME_COLUMNS = ("name", "label", "region", "ROI Name", "abbreviation")
_NETWORK_COLUMNS = ("network", "network_label", "network_name", "community")


@dataclass(frozen=True)
class Parcel:
    label: int
    name: str
    network: str | None = None


def table_beside(atlas: Path) -> Path | None:
    """The table of the same name, as BIDS keeps one beside a `dseg` image."""
    stem = atlas.name.removesuffix(".gz").rpartition(".")[0]
    tables = (atlas.with_name(f"{stem}.{suffix}") for suffix in ("tsv", "csv", "txt"))
    return next(filter(Path.is_file, tables), None)


def read_labels(path: Path) -> list[Parcel]:
    """The rows of a table of labels, without the background. Without a column of numbers, they
    count from 1. Without a header, the number comes first and the name is the first text.
    """
    table = read_table(path, ["index", "name"])
    if not table.has_header or _lacks_header(table):
        table = read_table(path, header=[f"column_{n + 1}" for n in range(len(table.columns))])
    numeric = [name for name in table.columns if all(map(looks_numeric, table.cells(name)))]
    texts = [name for name in table.columns if name not in numeric]
    index, name = _first(table, _INDEX_COLUMNS, numeric), _first(table, _NAME_COLUMNS, texts)
    index = index or next((one for one in numeric[:1] if one.startswith("column_")), None)
    if not (name := name or next(iter(texts), None)) or not len(table):
        raise InputError(f"{path}: has no names of regions; it needs columns 'index' and 'name'")
    names, network = table.text(name), _first(table, _NETWORK_COLUMNS, list(table.columns))
    start = int(fold(names[0] or "") != "background")
    labels = table.numbers([index])[:, 0] if index else np.arange(len(table)) + start
    networks = table.text(network) if network else [None] * len(table)
    parcels = [
        Parcel(int(label), own or f"label_{label:.0f}", group)
        for label, own, group in zip(labels, names, networks, strict=True)
        if label > 0
    ]
    for label, count in Counter(one.label for one in parcels).most_common(1):
        if count > 1:
            raise InputError(f"{path}: label {label} has {count} rows")
    # Some atlases give both hemispheres' parcels one name.
    uses = Counter(one.name for one in parcels)
    return [
        Parcel(one.label, f"{one.name}_{one.label}", one.network) if uses[one.name] > 1 else one
        for one in parcels
    ]


def _first(table: Table, usual: tuple[str, ...], among: list[str]) -> str | None:
    found = (table.columns[table.position(name)] for name in usual if table.has(name))
    return next((name for name in found if name in among), None)


def _lacks_header(table: Table) -> bool:
    """A first row such as `1 Precentral_L`, or the first name of a plain list, has been taken for one."""
    is_list = len(table.columns) == 1 and not any(map(table.has, (*_NAME_COLUMNS, "labels", "0")))
    return is_list or table.columns[0].isdecimal()


def parcels_of(atlas: Path, table: Path | None) -> list[Parcel]:
    """Every label that the image has, in rising order. Unnamed ones are `label_7` and so on."""
    from hugedcm.io.images.rois import labels_of
    from hugedcm.io.images.volumes import read_volume

    labels = [int(one) for one in np.unique(labels_of(read_volume(atlas), atlas)) if one > 0]
    if not labels:
        raise InputError(f"{atlas}: has no labels, which are whole numbers above zero")
    named = {one.label: one for one in read_labels(table)} if table else {}
    if table and (unnamed := [str(label) for label in labels if label not in named]):
        message = "%s: has no row for the labels %s of %s, which are named by their numbers"
        logger.warning(message, table, abridged(unnamed, 8), atlas)
    return [named.get(label, Parcel(label, f"label_{label}")) for label in labels]
