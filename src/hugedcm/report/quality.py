"""The chapters on how well the model fits, and on warnings."""

from collections.abc import Iterator, Sequence

import numpy as np

from hugedcm.analysis.selection import LOW_EXPLAINED_VARIANCE
from hugedcm.core.arrays import Array
from hugedcm.core.chapters import Blocks, Chapter, Listing, Picture
from hugedcm.core.model import FitQuality
from hugedcm.core.wording import counted, listed
from hugedcm.report.sources import ReportSources

MOST_WARNINGS, LONGEST_WARNING = 40, 600


def fit_quality(found: ReportSources, quality: FitQuality) -> Chapter:
    own, by_subject = found.text, quality.by_subject
    columns = dict(zip(quality.series, quality.by_series.T, strict=True))
    rows = [
        [
            name,
            *_median_and_range(column[~np.isnan(column)]),
            f"{(column < LOW_EXPLAINED_VARIANCE).sum():,}",
        ]
        for name, column in [*columns.items(), *[(own.all_series, by_subject)] * (len(columns) > 1)]
    ]
    poor = f"Subjects under {LOW_EXPLAINED_VARIANCE:.0%}"
    header, text = [own.series.capitalize(), "Median", "Lowest", "Highest", poor], own.quality
    if len(by_subject) > 5:
        worst = np.argsort(by_subject, kind="stable")[:5]
        ids = (f"{found.cohort.subjects[n].id} ({by_subject[n]:z.1%})" for n in worst)
        text += f" The lowest values are those of {listed(ids)}."
    caption = f"Explained variance. Each subject's is in {found.fit_folder}/fit_quality.tsv."
    blocks: Blocks = [text, Listing(header, rows, caption)]
    if stem := found.study.fit_figure:
        where = f"figures/{found.fit_folder}_" if found.study.is_clustered else "single_subject/"
        blocks.append(Picture(found.folder / f"{where}{stem}.png", own.fit_caption))
    return Chapter("How well the model fits", blocks)


def _median_and_range(shares: Array) -> list[str]:
    if not shares.size:
        return ["n/a"] * 3
    return [f"{value:z.1%}" for value in np.quantile(shares, [0.5, 0, 1])]


def warning_count(given: Sequence[str]) -> Iterator[str]:
    if given:
        yield f"The analysis gave {counted(len(given), 'warning')}; see Warnings, below."


def warnings(given: list[str]) -> Chapter:
    texts = [
        text if len(text) <= LONGEST_WARNING else f"{text[:LONGEST_WARNING]}…"
        for text in given[:MOST_WARNINGS]
    ]
    if not texts:
        return Chapter("Warnings", ["Reading the data and fitting the model gave no warnings."])
    caption = "" if texts == given else "Shortened; all are in warnings.txt."
    return Chapter("Warnings", [Listing([], [[text] for text in texts], caption)])
