"""The jobs that choose among restarts and among K, and write the tables."""

import json
import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort
from hugedcm.core.errors import InputError
from hugedcm.core.wording import abridged
from hugedcm.huge import selection
from hugedcm.huge.fit import best_restart
from hugedcm.io import results
from hugedcm.io.atomic import write_text
from hugedcm.io.stored.assessment import ASSESSMENT, save_assessment
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.fit import load_batch, load_fit, save_batch, save_fit

logger = logging.getLogger(__name__)

LOW_EXPLAINED_VARIANCE = 0.02


def select_restart(
    cohort_file: Path, batches: Sequence[Path], folder: Path, records: Path, note: str | None
) -> None:
    """Write the best restart's posterior and tables to the folder.

    `records` gets how every restart went, without a fit, which spares `select_model` the batches.
    """
    fit, restarts = None, []
    for path in batches:
        own, best = load_batch(path)
        restarts += own
        if best and (fit is None or best_restart([fit.restart, best.restart]) is best.restart):
            fit = best
    if fit is None:
        last = restarts[-1]
        raise InputError(
            f"every restart for K = {last.clusters} failed, the last as {last.failure}"
        )
    cohort = load_stored_cohort(cohort_file)
    save_batch(records, restarts, best=None)
    save_fit(folder / "posterior.npz", fit)
    write_subjects(cohort, fit.means, fit.sds, folder, note, fit.fitted)
    assignments = results.assignment_table(cohort.ids, fit.assignments)
    results.write_result(folder / "assignments.tsv", assignments, note)
    clusters = results.cluster_table(fit.clustered, *fit.cluster_intervals())
    results.write_result(folder / "clusters.tsv", clusters, note)
    differences = results.difference_table(fit.clustered, fit.differences)
    results.write_result(folder / "differences.tsv", differences, note)
    (folder / "covariates.tsv").unlink(missing_ok=True)  # It is of the fit that this replaces.


def tabulate_covariates(posterior: Path, output: Path, note: str | None) -> None:
    results.write_result(output, results.effect_table(load_fit(posterior)), note)


def write_subjects(
    cohort: Cohort,
    means: Array,
    sds: Array,
    folder: Path,
    note: str | None,
    fitted: Array | None = None,
    inclusion: Array | None = None,
) -> None:
    """The estimates (N, P), and how well they or the `fitted` ones explain the data."""
    fitted = means if fitted is None else fitted
    tables = {
        "subjects": results.subject_table(cohort.ids, cohort.model.names, means, sds),
        "fit_quality": results.quality_table(cohort, fitted),
    }
    if inclusion is not None:
        tables["subjects"]["probability"] = inclusion.round(6).ravel().tolist()
    for stem, table in (tables | cohort.model.subject_tables(cohort, fitted)).items():
        results.write_result(folder / f"{stem}.tsv", table, note)


def select_model(
    cohort_file: Path,
    posteriors: Sequence[Path],
    records: Sequence[Path],
    settings: str,
    folder: Path,
    note: str | None,
) -> None:
    """Compare the numbers of clusters, and give the verdict."""
    cohort, fits = load_stored_cohort(cohort_file), [load_fit(path) for path in posteriors]
    restarts = [restart for path in records for restart in load_batch(path)[0]]
    given, labels = json.loads(settings), cohort.labels
    found = selection.assessor(fits, given["seed"]).assess(given["null_draws"])
    save_assessment(folder / ASSESSMENT, found)
    results.write_result(folder / "verdict.tsv", results.verdict_table(found.verdict), note)
    outliers = results.outlier_table(cohort.ids, found.outliers)
    results.write_result(folder / "outliers.tsv", outliers, note)
    results.write_result(folder / "restarts.tsv", results.restart_table(restarts), note)
    results.write_result(
        folder / "model_selection.tsv", results.selection_table(fits, labels), note
    )
    quality = folder / f"K{found.verdict.clusters}" / "fit_quality.tsv"
    write_warnings(cohort, list(selection.doubts(fits, restarts)), quality, folder / "warnings.txt")


def write_warnings(cohort: Cohort, doubts: list[str], quality_file: Path, path: Path) -> None:
    """The cohort's warnings, the doubts about the fit, and the subjects that it hardly explains."""
    quality = results.read_quality(quality_file)
    explained = dict(zip(cohort.ids, quality.by_subject, strict=True)) if quality else {}
    if poor := [one for one, share in explained.items() if share < LOW_EXPLAINED_VARIANCE]:
        doubts.append(
            f"very low explained variance (under {LOW_EXPLAINED_VARIANCE:.0%}; the median is "
            f"{np.median(list(explained.values())):.1%}) in {len(poor)} of {len(explained)} "
            "subjects, whose estimates say more about the prior than about them: "
            f"{abridged(poor, 20)}"
        )
    for doubt in doubts:
        logger.warning(doubt)
    write_text(path, "".join(f"{text}\n" for text in [*cohort.warnings, *doubts]))
