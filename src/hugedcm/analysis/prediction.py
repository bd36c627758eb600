"""Assigning new subjects under a stored fit."""

from functools import partial
from pathlib import Path

from hugedcm.analysis.cohorts import cohort_of
from hugedcm.analysis.inversion import first_stage
from hugedcm.core.cohort import Cohort
from hugedcm.core.errors import InputError
from hugedcm.core.model import Columns
from hugedcm.huge.fit import Fit
from hugedcm.huge.prediction import predict
from hugedcm.huge.two_stage import TwoStageFit
from hugedcm.io.results import assignment_table, write_result
from hugedcm.io.stored.fit import load_fit
from hugedcm.study.document import Study


def prediction_table(fit: Fit, cohort: Cohort) -> Columns:
    """The columns of `assignments.tsv`, and `no_cluster`."""
    fitting = fit.fitting if isinstance(fit, TwoStageFit) else {}
    found = predict(fit, cohort, partial(first_stage, cohort, fitting, 1, None))
    table = assignment_table(found.participant_ids, found.probabilities)
    return table | {"no_cluster": found.no_cluster.round(12)}


def predict_study(fit_file: Path, study: Study, output: Path) -> None:
    fit, cohort = load_fit(fit_file), cohort_of(study)
    try:
        table = prediction_table(fit, cohort)
    except InputError as error:
        raise InputError(*(f"{study.file}: {text}" for text in error.problems)) from None
    write_result(output, table, study.remark)
