"""The chapters on connectivity: its means and covariates."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Indices
from hugedcm.core.chapters import Chapter, Picture
from hugedcm.core.wording import counted, listed
from hugedcm.huge.fit import Fit
from hugedcm.io.results import Columns
from hugedcm.models.fmri.model import FmriModel
from hugedcm.models.fmri.network import Coupling
from hugedcm.plots.clusters import Intervals
from hugedcm.plots.style import arrows
from hugedcm.report.differences import Cells
from hugedcm.report.formatting import Blocks, capped, interval

DIAGRAM_KEY = (
    "Circles are regions, arrows between them connections, and loops self-connections. A named "
    "arrow is an input that drives a region. A dashed line that ends in a dot changes the strength "
    "of the connection that it touches. Orange is positive, blue negative, and wider is stronger."
)


def meaning(one: Coupling, log_self: bool = False) -> str:
    link = f"the connection from {one.source} to {one.target}"
    if one.source == one.target:
        link = f"the self-{'inhibition' if log_self else 'connection'} of {one.target}"
    return {
        "A": link,
        "B": f"the effect of {one.gate} on {link}",
        "C": f"the drive of {one.target} by {one.source}",
        "D": f"the effect of activity in {one.gate} on {link}",
    }[one.kind]


def meanings(model: FmriModel) -> dict[str, str]:
    """What each connectivity parameter is, by its name."""
    return {one.name: meaning(one, model.log_self) for one in model.network.couplings}


def parameter_cells(model: FmriModel) -> dict[str, tuple[str, str]]:
    """The first two cells of a table's row about a parameter."""
    return {name: (arrows(name), text) for name, text in meanings(model).items()}


def units(model: FmriModel) -> str:
    if not model.log_self:
        return (
            "Connections are rates in Hz: a positive one excites its target, and a negative one "
            "inhibits it. A region's connection to itself is normally negative."
        )
    return (
        "Connections between regions are rates in Hz: a positive one excites its target, and a "
        "negative one inhibits it. Self-connections, and effects on them, are log scalings of a "
        "self-inhibition of 0.5 Hz, as in SPM: positive means more inhibition, so that the region "
        "responds less, and negative means less."
    )


def connectivity(fit: Fit, folder: Path, diagram: Path) -> Chapter:
    count, is_one = fit.restart.clusters, np.count_nonzero(fit.sizes) == 1
    whose = "The group's" if is_one else "Each cluster's"
    unclustered = fit.prior.clustered < len(fit.model.network.couplings)
    caption = (
        f"{whose} mean connectivity{', at average covariates' * bool(fit.prior.regressors)}. "
        f"{DIAGRAM_KEY} A grey line without a number has a 95% interval that includes zero"
        f"{', or was left out of the clustering' * unclustered}."
        + " Grey in one cluster and colour in another is not in itself a difference."
        * (not is_one)
    )
    blocks: Blocks = [units(fit.model), Picture(diagram, caption)]
    if is_one:
        cells = parameter_cells(fit.model)
        blocks += clear_means(fit.prior.parameters, fit.cluster_intervals(), cells, count)
    else:
        blocks.append(
            Picture(
                folder / "figures" / f"K{count}_clusters.png",
                "The same means with their 95% intervals. A is a connection, B an input's effect "
                "on one, C a driving input, and D a region's effect on a connection. The numbers "
                f"are in K{count}/clusters.tsv.",
            )
        )
    return Chapter(f"{whose} network", blocks)


def clear_means(names: Sequence[str], intervals: Intervals, cells: Cells, count: int) -> Blocks:
    """A table of the first cluster's means whose interval excludes zero, if there are any."""
    mean, lower, upper = (one[0] for one in intervals)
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
        f"Connectivity was regressed on {listed(dict.fromkeys(table['covariate']))} within "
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
