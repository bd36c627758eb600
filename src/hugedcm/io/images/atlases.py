"""An atlas's labels, with the names and networks that its table gives them."""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from pathlib import Path

import numpy as np

from hugedcm.core.errors import InputError
from hugedcm.core.wording import abridged
from hugedcm.io import memory
from hugedcm.io.text.cells import fold, looks_numeric
from hugedcm.io.text.decoding import read_text
from hugedcm.io.text.tables import Table, read_table

logger = logging.getLogger(__name__)

# In order of preference. BIDS has index and name, and XCP-D index, label and network_label.
_INDEX_COLUMNS = ("index", "id", "label", "value", "roi", "ROI Label", "number")
_NAME_COLUMNS = ("name", "label", "region", "ROI Name", "abbreviation")
_HEADER_WORDS = {
    *("index", "id", "value", "number", "0", "abbreviation"),
    *(
        word + plural
        for word in ("name", "label", "region", "roi", "parcel")
        for plural in ("", "s")
    ),
}
_BACKGROUND = ("background", "unknown", "???", "none", "clear label", "unlabeled", "label_0")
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


def read_labels(path: Path, highest: int | None = None) -> list[Parcel]:
    """The rows of a table of labels, or of a plain list of names, without the background.

    Where there are no numbers, or a region has the number 0, the regions count from 1. But if the
    table reaches the `highest` label of its image, 0 is the background whatever its name.
    """
    rows = _listed(path) or _tabled(path)
    is_whole = bool(rows) and highest == max(one.label for one in rows)
    if rows and rows[0].label <= 0 and (is_whole or fold(rows[0].name) in _BACKGROUND):
        rows = rows[1:]
    if not rows:
        raise InputError(f"{path}: has no names of regions; it needs columns 'index' and 'name'")
    if rows[0].label < 0 and highest not in (None, len(rows)):
        raise InputError(
            f"{path}: lists {len(rows)} names without numbers, but the atlas's highest label is "
            f"{highest}; give it columns 'index' and 'name'"
        )
    if rows[0].label == 0:
        logger.warning("%s: '%s' has the index 0, so each is taken plus 1", path, rows[0].name)
    shift = int(rows[0].label == 0)
    parcels = [
        Parcel(n + 1 if one.label < 0 else one.label + shift, one.name, one.network)
        for n, one in enumerate(rows)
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


def _listed(path: Path) -> list[Parcel]:
    """The lines of a text without delimiters: a name, which may have spaces, or a label and a name.

    Nothing for any other file. The label -1 stands for none.
    """
    if memory.store_of(path) or path.suffix == ".xlsx":
        return []
    lines = [one.strip() for one in read_text(path).splitlines() if one.strip()[:1] not in "#"]
    if lines[:1] == [",0"]:  # A pandas Series, whose index only counts.
        return [Parcel(-1, line.partition(",")[2].strip('"')) for line in lines[1:]]
    has_commas = all("," in line for line in lines) or all(";" in line for line in lines)
    if has_commas or any("\t" in line for line in lines):
        return []
    words = [line.split() for line in lines]
    is_coloured = [len(one) == 5 and "".join(one).isdecimal() for one in words]
    if lines and is_coloured == [False, True] * (len(lines) // 2):
        # Workbench gives each name a second line, with its label and its colour.
        return [
            Parcel(int(one[0]), name) for name, one in zip(lines[::2], words[1::2], strict=True)
        ]
    is_numbered = [len(one) > 1 and one[0].isdecimal() for one in words]
    heads_numbers = len(lines) > 1 and all(is_numbered[1:]) and not is_numbered[0]
    if heads_numbers or set(re.split(r"[\s_]+", fold(lines[0]).strip('"'))) <= _HEADER_WORDS:
        lines, words = lines[1:], words[1:]
    if not all(len(one) > 1 and one[0].isdecimal() for one in words):
        return [Parcel(-1, line.strip('"')) for line in lines]
    names = (takewhile(lambda word: not looks_numeric(word), one[2:]) for one in words)
    return [
        Parcel(int(one[0]), " ".join([one[1], *more]))
        for one, more in zip(words, names, strict=True)
    ]


def _tabled(path: Path) -> list[Parcel]:
    """Failing the usual columns, labels are the first distinct numbers, and names the longest."""
    table = read_table(path, ["index", "name"])
    if not table.has_header or any(map(looks_numeric, table.columns)):
        table = read_table(path, header=[f"column_{n + 1}" for n in range(len(table.columns))])
    numeric = [name for name in table.columns if all(map(looks_numeric, table.cells(name)))]
    texts = [name for name in table.columns if name not in numeric]
    index = _first(table, _INDEX_COLUMNS, numeric)
    index = index or next((one for one in numeric[:1] if one.startswith("column_")), None)
    index = index or next((one for one in numeric if _are_labels(table.cells(one))), None)
    longest = max(texts, key=lambda one: len("".join(table.cells(one))), default=None)
    if not (name := _first(table, _NAME_COLUMNS, texts) or longest):
        raise InputError(f"{path}: has no names of regions; it needs columns 'index' and 'name'")
    labels = table.numbers([index])[:, 0] if index else np.full(len(table), -1)
    network = _first(table, _NETWORK_COLUMNS, list(table.columns))
    networks = table.text(network) if network else [None] * len(table)
    return [
        Parcel(int(label), own or f"label_{label:.0f}", group)
        for label, own, group in zip(labels, table.text(name), networks, strict=True)
    ]


def _are_labels(cells: Sequence[str]) -> bool:
    return all(cell.isdecimal() for cell in cells) and len(set(cells)) == len(cells)


def parcels_of(atlas: Path, table: Path | None) -> list[Parcel]:
    """Every label that the image has, in rising order. Unnamed ones are `label_7` and so on."""
    from hugedcm.io.images.rois import labels_of
    from hugedcm.io.images.volumes import read_volume

    labels = [int(one) for one in np.unique(labels_of(read_volume(atlas), atlas)) if one > 0]
    if not labels:
        raise InputError(f"{atlas}: has no labels, which are whole numbers above zero")
    named = {one.label: one for one in read_labels(table, labels[-1])} if table else {}
    if table and (unnamed := [str(label) for label in labels if label not in named]):
        message = "%s: has no row for the labels %s of %s, which are named by their numbers"
        logger.warning(message, table, abridged(unnamed, 8), atlas)
    return [named.get(label, Parcel(label, f"label_{label}")) for label in labels]
