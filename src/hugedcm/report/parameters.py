"""The chapters on the parameters: their means, and the effects of covariates."""

from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Indices
from hugedcm.core.chapters import Blocks, Chapter, Picture
from hugedcm.core.model import Columns, SubjectModel
from hugedcm.core.wording import counted, listed
from hugedcm.huge.fit import Fit
from hugedcm.models.study import ReportText
from hugedcm.plots.style import arrows
from hugedcm.report.differences import Cells
from hugedcm.report.formatting import capped, interval


def parameter_cells(model: SubjectModel) -> dict[str, tuple[str, str]]:
    """The first two cells of a table's row, for each parameter that may be clustered."""
    return {one.name: (arrows(one.name), one.meaning) for one in model.parameters if one.clustered}


def cluster_means(fit: Fit, text: ReportText, folder: Path, diagram: Path | None) -> Chapter:
    count, is_one = fit.restart.clusters, np.count_nonzero(fit.sizes) == 1
    whose = "The group's" if is_one else "Each cluster's"
    what = f"{whose} mean {text.estimates}{', at average covariates' * bool(fit.regressors)}"
    blocks: Blocks = [text.units] * bool(text.units)
    if diagram:
        unclustered = len(fit.clustered) < len(fit.model.clusterable)
        caption = (
            f"{what}. {text.diagram_key} What is grey has a 95% interval that "
            f"includes zero{', or was left out of the clustering' * unclustered}."
            + " Grey in one cluster and colour in another is not in itself a difference."
            * (not is_one)
        )
        blocks.append(Picture(diagram, caption))
    if not (is_one and diagram):
        caption = (
            f"{what}, with 95% intervals. "
            f"{text.kinds_key} The numbers are in K{count}/clusters.tsv."
        )
        blocks.append(Picture(folder / "figures" / f"K{count}_clusters.png", caption))
    if is_one:
        blocks += _clear_means(fit)
    return Chapter(f"{whose} {text.structure}", blocks)


def _clear_means(fit: Fit) -> Blocks:
    """A table of the first cluster's means whose interval excludes zero, if there are any."""
    mean, lower, upper = (one[0] for one in fit.cluster_intervals())
    names, cells, count = fit.clustered, parameter_cells(fit.model), fit.restart.clusters
    clear = np.flatnonzero(lower * upper > 0).tolist()
    rows = [
        [*cells[names[p]], interval(mean[p], lower[p], upper[p])]
        for p in sorted(clear, key=lambda p: -abs(mean[p]) / (upper[p] - lower[p]))
    ]
    caption = (
        f"The {len(rows)} of {len(mean)} parameters whose interval excludes zero, the clearest "
        f"first. All are in K{count}/clusters.tsv, and each subject's in K{count}/subjects.tsv."
    )
    return [capped(["Parameter", "Meaning", "Mean (95% interval)"], rows, caption)] if rows else []


def covariates(table: Columns, cells: Cells, labels: Indices, count: int) -> Chapter:
    """From the table of effects in the fit for K = `count`, whose subjects have these clusters."""
    keys = ("cluster", "covariate", "parameter", "mean", "lower", "upper")
    shown = {"all", *(labels + 1).tolist()}
    effects = [row for row in zip(*(table[key] for key in keys), strict=True) if row[0] in shown]
    clear = [row for row in effects if row[4] * row[5] > 0]
    clear.sort(key=lambda row: -abs(row[3]) / (row[5] - row[4]))
    blocks: Blocks = [
        f"The parameters were regressed on {listed(dict.fromkeys(table['covariate']))} within "
        f"the model, so clusters are formed from what is left. Of {counted(len(effects), 'effect')}"
        f", {len(clear)} had a 95% interval that excludes zero; with no real effects, up to 1 in "
        f"20 would. All are in K{count}/covariates.tsv."
    ]
    if clear:
        rows = [[row[1], *cells[row[2]], str(row[0]), interval(*row[3:])] for row in clear]
        header = ["Covariate", "Parameter", "Meaning", "Cluster", "Effect (95% interval)"]
        caption = (
            "The change in the parameter per unit of the covariate, the clearest first. A category "
            "is compared with its alphabetically first level."
        )
        blocks.append(capped(header, rows, caption))
    return Chapter("Effects of covariates", blocks)
