"""Assigning the subjects of a study under a stored fit."""

from pathlib import Path

from hugedcm.analysis.cohorts import cohort_of
from hugedcm.core.errors import InputError
from hugedcm.huge.prediction import predict
from hugedcm.io.results import assignment_table, write_result
from hugedcm.io.stored.fit import load_fit
from hugedcm.models.posteriors.checking import refuse_estimates, refuse_their_results
from hugedcm.study.document import Study


def predict_study(fit_file: Path, study: Study, output: Path) -> None:
    """Write the columns of `assignments.tsv`, and `no_cluster`."""
    refuse_estimates(study)
    refuse_their_results(fit_file)
    fit, cohort = load_fit(fit_file), cohort_of(study)
    try:
        prediction = predict(fit, cohort)
    except InputError as error:
        raise InputError(*(f"{study.file}: {text}" for text in error.problems)) from None
    table = assignment_table(prediction.participant_ids, prediction.probabilities)
    write_result(output, table | {"no_cluster": prediction.no_cluster.round(12)}, study.remark)
