"""The tables of results, each as a mapping from column names to columns."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort
from hugedcm.core.model import Columns, FitQuality
from hugedcm.group.purity import balanced_purity
from hugedcm.io.text.tables import read_table, write_table
from hugedcm.subgroups.verdict import Verdict

if TYPE_CHECKING:
    from hugedcm.huge.fit import Fit, Restart


def write_result(
    path: Path | str, columns: Mapping[str, Iterable[object]], note: str | None
) -> None:
    """Write a table, each row of which carries the study's note if it has one."""
    lists = {name: list(cells) for name, cells in columns.items()}
    rows = len(next(iter(lists.values())))
    write_table(Path(path), lists | ({"note": [note] * rows} if note else {}))


def from_rows(rows: Sequence[Mapping[str, object]]) -> Columns:
    return {name: [row.get(name) for row in rows] for name in {k: 0 for row in rows for k in row}}


def crossed(
    first: Mapping[str, Sequence[Any]], second: Mapping[str, Sequence[Any]], **values: Any
) -> Columns:
    """A long table of matrices whose rows are described by `first` and columns by `second`."""
    rows, columns = (len(next(iter(keys.values()))) for keys in (first, second))
    return {
        **{name: [key for key in keys for _ in range(columns)] for name, keys in first.items()},
        **{name: list(keys) * rows for name, keys in second.items()},
        **{
            name: np.broadcast_to(one, (rows, columns)).ravel().tolist()
            for name, one in values.items()
        },
    }


def assignment_table(ids: Sequence[str], probabilities: Array) -> Columns:
    each = {f"p_{k}": column.round(12) for k, column in enumerate(probabilities.T, start=1)}
    return {"participant_id": ids, "cluster": probabilities.argmax(axis=1) + 1, **each}


def subject_table(ids: Sequence[str], names: Sequence[str], means: Array, sds: Array) -> Columns:
    return crossed({"participant_id": ids}, {"parameter": names}, mean=means, sd=sds)


def cluster_table(names: Sequence[str], mean: Array, lower: Array, upper: Array) -> Columns:
    clusters, clustered = {"cluster": range(1, len(mean) + 1)}, names[: mean.shape[1]]
    return crossed(clusters, {"parameter": clustered}, mean=mean, lower=lower, upper=upper)


def effect_table(fit: "Fit") -> Columns:
    """The change of each clustered parameter per unit of each covariate."""
    intervals, names = fit.effect_intervals(), fit.clustered
    mean, lower, upper = (one.reshape(-1, len(names)) for one in intervals)
    clusters = ["all"] if fit.expected.shared_effects else range(1, len(intervals[0]) + 1)
    rows = crossed({"cluster": list(clusters)}, {"covariate": [one.name for one in fit.regressors]})
    return crossed(rows, {"parameter": names}, mean=mean, lower=lower, upper=upper)


def quality_table(cohort: Cohort, means: Array) -> Columns:
    """How well estimates (N, P) explain the data; missing values if the model cannot tell."""
    unknown = np.full((len(means), 1), np.nan)
    found = cohort.model.fit_quality(cohort, means) or FitQuality(["all"], unknown, unknown[:, 0])
    return crossed(
        {"participant_id": cohort.ids},
        {"region": found.series},
        explained_variance=found.by_series,
        subject_explained_variance=found.by_subject[:, None],
    )


def read_quality(path: Path) -> FitQuality | None:
    """The inverse of `quality_table`."""
    table = read_table(path)
    series = [str(name) for name in dict.fromkeys(table.text("region"))]
    both = table.numbers(["explained_variance", "subject_explained_variance"], allow_missing=True)
    by_series, by_subject = both.T.reshape(2, -1, len(series))
    return None if np.isnan(both).all() else FitQuality(series, by_series, by_subject[:, 0])


def restart_table(restarts: Sequence["Restart"]) -> Columns:
    return {
        "K": [one.clusters for one in restarts],
        "restart": [one.number for one in restarts],
        "free_energy": [one.free_energy for one in restarts],
        "iterations": [one.iterations for one in restarts],
        "converged": [one.converged for one in restarts],
        "status": [
            f"failed: {one.failure}" if one.failure else "not " * (not one.converged) + "converged"
            for one in restarts
        ],
    }


def selection_table(fits: Sequence["Fit"], labels: Sequence[str | None]) -> Columns:
    """Of the best fit for each K. `labels` are the subjects' known groups."""
    top = max((fit.restart.converged, fit.free_energy) for fit in fits)[1]
    return {
        "K": [fit.restart.clusters for fit in fits],
        "free_energy": [fit.free_energy for fit in fits],
        "log_bayes_factor": [fit.free_energy - top for fit in fits],
        "occupied_clusters": [np.count_nonzero(fit.sizes) for fit in fits],
        "balanced_purity": [
            balanced_purity(fit.labels, labels, fit.restart.clusters) for fit in fits
        ],
        "restart": [fit.restart.number for fit in fits],
        "converged": [fit.restart.converged for fit in fits],
    }


def verdict_table(verdict: Verdict) -> Columns:
    return {
        "answer": [verdict.answer],
        "K": [verdict.clusters],
        "log_bayes_factor": [verdict.log_bayes_factor],
        "p_value": [verdict.p_value],
        "subgroups": [verdict.groups],
        "reason": [verdict.reason],
    }


def outlier_table(ids: Sequence[str], probabilities: Array) -> Columns:
    from hugedcm.subgroups.outliers import is_outlier

    named = np.flatnonzero(is_outlier(probabilities)).tolist()
    return {"participant_id": [ids[n] for n in named], "probability": probabilities[named].round(6)}


def difference_table(names: Sequence[str], probabilities: Array) -> Columns:
    return {"parameter": names[: len(probabilities)], "probability": probabilities.round(4)}


def read_assignments(path: Path) -> Array:
    """Shape (subjects, clusters)."""
    table = read_table(path)
    return table.numbers([name for name in table.columns if name.startswith("p_")])


def read_cluster_intervals(path: Path) -> tuple[list[str], tuple[Array, Array, Array]]:
    """The parameters' names, and the means, lower and upper ends, each (clusters, parameters)."""
    table = read_table(path)
    names = [str(name) for name in dict.fromkeys(table.text("parameter"))]
    mean, lower, upper = table.numbers(["mean", "lower", "upper"]).T.reshape(3, -1, len(names))
    return names, (mean, lower, upper)


def write_truth(cohort: Cohort, path: Path, note: str | None) -> None:
    people = {"participant_id": cohort.ids, "group": cohort.labels}
    names = {"parameter": cohort.model.names}
    write_result(path, crossed(people, names, value=cohort.true_parameters), note)
