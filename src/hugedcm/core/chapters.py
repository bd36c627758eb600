"""What a report is made of. All text is plain, and is escaped when the page is rendered."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Picture:
    path: Path
    caption: str


@dataclass(frozen=True)
class Listing:
    """A table whose cells are already formatted."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""


@dataclass(frozen=True)
class Chapter:
    title: str
    blocks: Sequence[str | Picture | Listing]  # A string is a paragraph.


Blocks = list[str | Picture | Listing]
