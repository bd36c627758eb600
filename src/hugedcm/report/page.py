"""Chapters as one HTML file that needs nothing else."""

import base64
import mimetypes
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from hugedcm.core.chapters import Chapter, Listing, Picture


@dataclass(frozen=True)
class Answer:
    """The top of the page."""

    headline: str
    paragraphs: Sequence[str]
    cautions: Sequence[str] = ()


def render(
    title: str, subtitle: str, note: str, answer: Answer, chapters: Sequence[Chapter]
) -> str:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["embedded"] = _embedded
    environment.tests["picture"] = lambda block: isinstance(block, Picture)
    environment.tests["listing"] = lambda block: isinstance(block, Listing)
    return environment.get_template("page.html").render(
        title=title, subtitle=subtitle, note=note, answer=answer, chapters=chapters
    )


def _embedded(path: Path) -> str:
    content = base64.b64encode(path.read_bytes()).decode()
    return f"data:{mimetypes.guess_type(path)[0]};base64,{content}"
