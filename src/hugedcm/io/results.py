"""The tables of results, each as a mapping from column names to columns."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hugedcm.core.arrays import Array, Indices
from hugedcm.group.purity import balanced_purity
from hugedcm.io.text.tables import read_table, write_table
from hugedcm.models.fmri.model import Cohort
from hugedcm.subgroups.verdict import Candidate, Verdict

if TYPE_CHECKING:
    from hugedcm.huge.fit import Fit, Restart

Columns = dict[str, Any]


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
    clusters = {"cluster": range(1, len(mean) + 1)}
    return crossed(
        clusters, {"parameter": names[: mean.shape[1]]}, mean=mean, lower=lower, upper=upper
    )


def effect_table(fit: "Fit") -> Columns:
    prior = fit.prior
    names, covariates = prior.parameters[: prior.clustered], [one.name for one in prior.regressors]
    return covariate_table(names, covariates, prior.shared_effects, *fit.effect_intervals())


def covariate_table(
    names: Sequence[str], covariates: Sequence[str], is_shared: bool, *intervals: Array
) -> Columns:
    """From the effects' means and their intervals' ends, each (K or 1, covariates, parameters)."""
    mean, lower, upper = (one.reshape(-1, len(names)) for one in intervals)
    clusters = ["all"] if is_shared else range(1, len(intervals[0]) + 1)
    rows = crossed({"cluster": list(clusters)}, {"covariate": covariates})
    return crossed(rows, {"parameter": names}, mean=mean, lower=lower, upper=upper)


def quality_table(cohort: Cohort, by_region: Array, by_subject: Array) -> Columns:
    return crossed(
        {"participant_id": cohort.ids},
        {"region": cohort.model.network.regions},
        explained_variance=by_region,
        subject_explained_variance=by_subject[:, None],
    )


def restart_table(restarts: Sequence["Restart"]) -> Columns:
    return {
        "K": [one.clusters for one in restarts],
        "restart": [one.number for one in restarts],
        "free_energy": [one.free_energy for one in restarts],
        "iterations": [one.iterations for one in restarts],
        "converged": [one.converged for one in restarts],
        "status": [
            f"failed: {one.failure}"
            if one.failure
            else "converged"
            if one.converged
            else "not converged"
            for one in restarts
        ],
    }


def selection_table(fits: Sequence["Fit"], labels: Sequence[str | None]) -> Columns:
    from hugedcm.huge.selection import candidate

    kept = [fit.restart.number for fit in fits]
    return candidate_table([*map(candidate, fits)], [fit.labels for fit in fits], kept, labels)


def candidate_table(
    candidates: Sequence[Candidate],
    clusters: Sequence[Indices],
    restarts: Sequence[int],
    labels: Sequence[str | None],
) -> Columns:
    """For each K the best fit, its subjects' clusters and its restart; and the known groups."""
    top = max((one.converged, one.free_energy) for one in candidates)[1]
    pairs = zip(clusters, candidates, strict=True)
    return {
        "K": [one.clusters for one in candidates],
        "free_energy": [one.free_energy for one in candidates],
        "log_bayes_factor": [one.free_energy - top for one in candidates],
        "occupied_clusters": [np.count_nonzero(one.sizes) for one in candidates],
        "balanced_purity": [balanced_purity(own, labels, one.clusters) for own, one in pairs],
        "restart": restarts,
        "converged": [one.converged for one in candidates],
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


def run_table(cohort: Cohort) -> Columns:
    """What was made of each run: its timing, what was projected out, and how it was rescaled."""
    regions = cohort.model.network.regions
    pairs = [(subject, run) for subject in cohort.subjects for run in subject.runs]
    keys: Columns = {
        "participant_id": [subject.id for subject, _ in pairs],
        "run": [run.name or None for _, run in pairs],
        "scans": [run.design.scans for _, run in pairs],
        "nuisance_rank": [run.design.scans - run.degrees_of_freedom for _, run in pairs],
        "tr": [run.design.tr for _, run in pairs],
        "te": [run.design.te for _, run in pairs],
    }
    return crossed(
        keys,
        {"region": regions},
        slice_time=[run.design.slice_times for _, run in pairs],
        scale=[np.broadcast_to(run.scale, len(regions)) for _, run in pairs],
        autocorrelation=[
            np.zeros(len(regions)) if run.autocorrelation is None else run.autocorrelation
            for _, run in pairs
        ],
    )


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
