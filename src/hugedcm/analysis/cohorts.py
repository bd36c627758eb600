"""A study's cohort in one call, for work outside the workflow."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from pydantic import TypeAdapter

from hugedcm.core.notices import noticing, warning_once
from hugedcm.io.atomic import write_text
from hugedcm.io.results import crossed, run_table, write_result
from hugedcm.io.stored.cohort import save_cohort
from hugedcm.io.text.tables import read_table
from hugedcm.models.fmri.keys.data import FmriData
from hugedcm.models.fmri.model import Cohort
from hugedcm.models.fmri.reading.loading import load_cohort
from hugedcm.models.fmri.reading.simulated import simulate_cohort
from hugedcm.models.fmri.reading.sources import RunSource
from hugedcm.study.document import Study


@warning_once()
def cohort_of(study: Study) -> Cohort:
    """Simulate, read or extract it. A simulation is not rendered to images first."""
    return simulate_cohort(study) if study.simulation else load_cohort(study)


def study_from(param: str) -> Study:
    settings = json.loads(param)
    return Study.model_validate(settings["study"]).at(Path(settings["file"]))


def build(
    study: Study,
    extracted: Path | None,
    cohort_file: Path,
    runs_file: Path,
    warning_files: Sequence[Path] = (),
) -> None:
    """Simulate or load the cohort, and store it with its own warnings and those of extraction."""
    from hugedcm.models.fmri.reading.loading import load_cohort
    from hugedcm.models.fmri.reading.simulated import simulate_cohort

    with noticing() as notices:
        cohort = simulate_cohort(study) if study.simulation else load_cohort(study, extracted)
    for file in warning_files:
        notices.add(json.loads(file.read_text(encoding="utf-8")))
    save_cohort(cohort_file, replace(cohort, warnings=tuple(notices.brief())))
    write_result(runs_file, run_table(cohort), study.remark)
    if study.simulation:
        _write_truth(cohort, cohort_file.with_name("true_parameters.tsv"), study.remark)


def render(study: Study, folder: Path, truth_file: Path) -> None:
    from hugedcm.models.fmri.reading import rendering
    from hugedcm.models.fmri.reading.simulated import simulate_cohort, simulated_events

    assert study.simulation is not None and study.remark is not None
    cohort = simulate_cohort(study)
    events = simulated_events(study, cohort.model)
    rendering.render(cohort, events, folder, study.remark, study.simulation.seed)
    _write_truth(cohort, truth_file, study.remark)


def _write_truth(cohort: Cohort, path: Path, note: str | None) -> None:
    people = {"participant_id": cohort.ids, "group": [one.label for one in cohort.subjects]}
    names = {"parameter": cohort.model.network.names}
    write_result(path, crossed(people, names, value=cohort.true_parameters), note)


def extract(param: str, folder: Path, picture: Path, warning_file: Path) -> None:
    from hugedcm.io.figures import save_figure
    from hugedcm.models.fmri.plots.rois import plot_rois
    from hugedcm.models.fmri.reading.extracted import extract_run, write_extracted

    settings = json.loads(param)
    source = TypeAdapter(RunSource).validate_python(settings["source"])
    with noticing() as notices:
        extraction = extract_run(FmriData.model_validate(settings["data"]), source, settings["tr"])
    write_text(
        warning_file, json.dumps({kind: [*own] for kind, own in notices.by_template.items()})
    )
    write_extracted(folder, source, extraction, settings["note"])
    voxels = {name: region.voxels for name, region in extraction.regions.items()}
    figure = plot_rois(extraction.mean_image, extraction.affine, voxels, source.title)
    save_figure(figure, picture, note=settings["note"])


def join_tables(parts: list[Path], joined: Path) -> None:
    tables = [read_table(part) for part in parts]
    columns = {
        name: [c for table in tables for c in table.text(name)] for name in tables[0].columns
    }
    write_result(joined, columns, note=None)
