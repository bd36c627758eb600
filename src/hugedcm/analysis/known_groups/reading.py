"""The tables of group inference, read back."""

from collections.abc import Sequence
from pathlib import Path

from hugedcm.io.text.tables import read_table

Row = dict[str, str]


def read_rows(folder: Path, stem: str, **wanted: str) -> list[Row]:
    """The rows that have the wanted cells. A missing value is an empty string."""
    table = read_table(folder / f"{stem}.tsv")
    columns = [[text or "" for text in table.text(name)] for name in table.columns]
    rows = [dict(zip(table.columns, cells, strict=True)) for cells in zip(*columns, strict=True)]
    return [row for row in rows if wanted.items() <= row.items()]


def likeliest(rows: Sequence[Row], column: str = "probability") -> Row:
    return max(rows, key=lambda row: float(row[column]))
