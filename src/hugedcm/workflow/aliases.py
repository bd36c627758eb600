"""Snakemake takes braces in a path for a wildcard, and has no way to escape them."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from hugedcm.io.patterns import file_name


def without_braces(files: Iterable[str], output: Path) -> list[str]:
    """The files, with a link in the output folder in place of each that has a brace."""
    return [_link(Path(file).absolute(), output) if "{" in file else file for file in files]


def _link(target: Path, output: Path) -> str:
    link = output.joinpath(".links", *map(file_name, target.parts[1:]))
    link.parent.mkdir(parents=True, exist_ok=True)
    with suppress(FileExistsError):
        link.symlink_to(target)
    return str(link)
