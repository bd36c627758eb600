"""A study's cohort: in one call, and as the job that stores it."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from hugedcm.core.cohort import Cohort
from hugedcm.core.notices import noticing, warning_once
from hugedcm.io.results import write_result, write_truth
from hugedcm.io.stored.cohort import save_cohort
from hugedcm.io.text.tables import read_table
from hugedcm.study.checking import check_model
from hugedcm.study.document import Study, parse_study


@warning_once()
def cohort_of(study: Study) -> Cohort[Any]:
    """The study's cohort, read or simulated. A simulation is not rendered to images first."""
    cohort = study.load()
    check_model(study, cohort.model)
    return cohort


def study_from(param: str) -> Study:
    settings = json.loads(param)
    return parse_study(settings["study"]).at(Path(settings["file"]))


def build(
    study: Study,
    extracted: Path | None,
    cohort_file: Path,
    runs_file: Path,
    warning_files: Sequence[Path] = (),
) -> None:
    """Simulate or load the cohort, and store it with its own warnings and those of extraction."""
    with noticing() as notices:
        cohort = study.load(extracted)
    check_model(study, cohort.model)
    for file in warning_files:
        notices.add(json.loads(file.read_text(encoding="utf-8")))
    save_cohort(cohort_file, replace(cohort, warnings=tuple(notices.brief())))
    write_result(runs_file, cohort.model.run_table(cohort), study.remark)
    if study.simulation:
        write_truth(cohort, cohort_file.with_name("true_parameters.tsv"), study.remark)


def join_tables(parts: list[Path], joined: Path) -> None:
    tables = [read_table(part) for part in parts]
    columns = {
        name: [c for table in tables for c in table.text(name)] for name in tables[0].columns
    }
    write_result(joined, columns, note=None)
