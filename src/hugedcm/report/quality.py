"""The chapters on how well the model fits, on the regions, and on warnings."""

from collections.abc import Iterator, Sequence

import numpy as np

from hugedcm.analysis.selection import LOW_EXPLAINED_VARIANCE
from hugedcm.core.chapters import Chapter, Listing, Picture
from hugedcm.core.wording import counted, listed, span
from hugedcm.io.patterns import file_name
from hugedcm.report.sources import ReportSources

MOST_WARNINGS, LONGEST_WARNING = 40, 600


def fit_quality(found: ReportSources) -> Chapter:
    (by_region, by_subject), cohort = found.explained, found.cohort
    names = [*cohort.model.network.regions, "All regions"]
    rows = [
        [
            name,
            *(f"{value:z.1%}" for value in np.quantile(column, [0.5, 0, 1])),
            f"{(column < LOW_EXPLAINED_VARIANCE).sum():,}",
        ]
        for name, column in zip(names, [*by_region.T, by_subject], strict=True)
    ]
    header = [
        "Region",
        "Median",
        "Lowest",
        "Highest",
        f"Subjects under {LOW_EXPLAINED_VARIANCE:.0%}",
    ]
    text = (
        "Explained variance is the share of a subject's signal that the model reproduces, once any "
        "confounds and drift are removed. In task fMRI most of the signal is noise, so it is "
        "seldom high. Near zero or below, the data say little about a subject's connectivity."
    )
    if len(by_subject) > 5:
        worst = np.argsort(by_subject, kind="stable")[:5]
        ids = (f"{cohort.subjects[n].id} ({by_subject[n]:z.1%})" for n in worst)
        text += f" The lowest values are those of {listed(ids)}."
    bold = f"figures/{found.fit_folder}_bold.png"
    caption = f"Explained variance. Each subject's is in {found.fit_folder}/fit_quality.tsv."
    return Chapter(
        "How well the model fits",
        [
            text,
            Listing(header, rows, caption),
            Picture(
                found.folder / (bold if found.study.is_clustered else "single_subject/bold.png"),
                "The observed signal and the model's, in the subjects fitted best, typically and "
                "worst. Any confounds are removed from both.",
            ),
        ],
    )


def regions(found: ReportSources) -> Chapter:
    if not found.source.data.rois:
        origin = "were simulated" if found.simulated else "were extracted beforehand"
        text = f"The time series {origin}, so there are no voxels or placements to check here."
        return Chapter("Regions", [text])
    table = found.voxels
    columns = ["voxels", "dropped_non_finite", "dropped_constant", "variance_captured"]
    voxels, non_finite, constant, captured = table.numbers(columns, allow_missing=True).T
    names, rows = np.array(table.cells("region")), []
    relative = np.ones(len(names))
    for cell, name in dict(zip(names, table.text("region"), strict=True)).items():
        own = names == cell
        relative[own] = voxels[own] / np.median(voxels[own])
        share = np.median(captured[own])
        rows.append(
            [
                name or str(cell),
                f"{np.median(voxels[own]):,.0f}",
                span(voxels[own]),
                f"{((non_finite + constant)[own] > 0).sum():,} of {own.sum():,}",
                f"{share:.0%}" if np.isfinite(share) else "n/a",
            ]
        )
    header = ["Region", "Median voxels", "Range", "Runs that lost voxels", "Variance captured"]
    caption = (
        "Voxels that are constant or not finite are dropped. The variance captured is the median "
        "share of the voxels' variance that the region's one time series holds."
    )
    row = int(relative.argmin())
    run = [table.text(column)[row] for column in ("participant_id", "run")]
    picture = found.folder / "timeseries" / "rois" / f"{file_name('_'.join(filter(None, run)))}.png"
    which = "the run in which a region is smallest for its kind" if relative[row] < 1 else "one run"
    placement = (
        f"The regions on the mean image of {which}. Check that they lie where you meant them to. "
        "Every run has such a picture in timeseries/rois/."
    )
    shown = [Picture(picture, placement)] if picture.exists() else []
    return Chapter("Regions", [Listing(header, rows, caption), *shown])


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
