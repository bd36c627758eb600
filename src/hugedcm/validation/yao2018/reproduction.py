"""The table of claims, as TSV and as a Markdown page."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

from hugedcm.io.atomic import write_text
from hugedcm.io.results import from_rows, write_result
from hugedcm.validation.yao2018 import claims
from hugedcm.validation.yao2018.findings import Findings
from hugedcm.validation.yao2018.shrinkage import Shrinkage

SECTIONS = {
    "two_region": ("Two regions", claims.two_region),
    "three_region": ("Three regions", claims.three_region),
    "aphasia_stand_in": ("Aphasia", claims.aphasia),
}
SHOWN = ("claim", "paper", "ours", "verdict", "criterion", "reason", "ascent", "ascent_verdict")
Row = dict[str, str]


def sections(
    studies: Mapping[str, Findings], shrinkage: Shrinkage
) -> Iterator[tuple[str, list[Row]]]:
    """`ours` is the published scheme's. `ascent` is that scheme's, where that differs."""
    three = studies["three_region"]
    shrunk = claims.empirical_bayes(three, shrinkage)
    yield "Empirical Bayes", [asdict(one) | {"note": three.note} for one in shrunk]
    for name, (title, listed) in SECTIONS.items():
        study, rows = studies[name], []
        for one, other in zip(listed(study, "published"), listed(study, "ascent"), strict=True):
            differs = (one.ours, one.verdict) != (other.ours, other.verdict)
            beside = {"ascent": other.ours, "ascent_verdict": other.verdict} if differs else {}
            rows.append(asdict(one) | beside | {"note": study.note})
        yield title, rows


def _markdown_row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def as_markdown(found: Mapping[str, Sequence[Row]]) -> str:
    tally = Counter(row["verdict"] for rows in found.values() for row in rows)
    lines = [
        "# The claims of Yao et al. (2018)",
        "",
        f"A copy of reproduction.tsv. Of {tally.total()} claims: "
        f"{', '.join(f'{count} {verdict}' for verdict, count in tally.most_common())}.",
        "`ours` is from the `published` scheme; `ascent` is filled in where that scheme differs.",
    ]
    for title, rows in found.items():
        shown = [name for name in SHOWN if any(row.get(name) for row in rows)]
        lines += ["", f"## {title} ({rows[0]['note']})", ""]
        lines += [_markdown_row(shown), _markdown_row("---" for _ in shown)]
        lines += [_markdown_row(row.get(name, "") for name in shown) for row in rows]
    return "\n".join(lines) + "\n"


def write_reproduction(
    studies: Mapping[str, Findings], shrinkage: Shrinkage, table: Path, page: Path
) -> None:
    found = dict(sections(studies, shrinkage))
    rows = [
        {name: row.get(name) or None for name in (*SHOWN, "note")}
        | {"claim": f"{title}: {row['claim']}"}
        for title, own in found.items()
        for row in own
    ]
    write_result(table, from_rows(rows), note=None)
    write_text(page, as_markdown(found))
