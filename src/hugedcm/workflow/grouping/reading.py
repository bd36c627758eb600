"""The tables of group inference, read back."""

from collections.abc import Sequence
from pathlib import Path

from hugedcm.io.text.tables import Table, read_table

Row = dict[str, str]


def read_rows(folder: Path, stem: str, **wanted: str) -> list[Row]:
    """The rows that have the wanted cells. A missing value is an empty string."""
    table = read_table(folder / f"{stem}.tsv")
    columns = [_texts(table, name) for name in table.columns]
    rows = [dict(zip(table.columns, cells, strict=True)) for cells in zip(*columns, strict=True)]
    return [row for row in rows if wanted.items() <= row.items()]


def _texts(table: Table, name: str) -> list[str]:
    """We write only `n/a` for what is missing. `NA` may name a model of noradrenaline."""
    cells = zip(table.text(name), table.cells(name), strict=True)
    return [text or ("" if cell == "n/a" else cell) for text, cell in cells]


def likeliest(rows: Sequence[Row], column: str = "probability") -> Row:
    return max(rows, key=lambda row: float(row[column]))
