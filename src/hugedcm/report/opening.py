"""The top of a written report, read back, so that the terminal gives the answer in its words."""

from dataclasses import dataclass, field
from html.parser import HTMLParser
from pathlib import Path

# How the caution ends that points to the page's own chapter of warnings.
_POINTER = "see Warnings, below."


@dataclass
class ReportOpening:
    note: str = ""
    headline: str = ""
    paragraphs: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


class _OpeningParser(HTMLParser):
    def __init__(self) -> None:
        super().__init__()
        self.opening, self.is_done = ReportOpening(), False
        self._is_in_answer, self._is_note, self._text = False, False, ""

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self._is_in_answer |= ("id", "answer") in attrs
        if tag in ("h2", "p", "li"):
            self._is_note, self._text = ("class", "note") in attrs, ""

    def handle_data(self, data: str) -> None:
        self._text += data

    def handle_endtag(self, tag: str) -> None:
        text = " ".join(self._text.split())
        if not self._is_in_answer:
            self.opening.note = text if tag == "p" and self._is_note else self.opening.note
        elif tag == "h2":
            self.opening.headline = text
        elif tag == "p":
            self.opening.paragraphs.append(text)
        elif tag == "li" and not text.endswith(_POINTER):
            self.opening.cautions.append(text)
        elif tag == "section":
            self.is_done = True


def read_opening(page: Path) -> ReportOpening:
    """Reads no further than the answer, since megabytes of pictures follow it."""
    parser = _OpeningParser()
    with page.open(encoding="utf-8", errors="replace") as lines:
        for line in lines:
            parser.feed(line)
            if parser.is_done:
                break
    return parser.opening
