"""The jobs that render a simulated cohort to images, and extract one run from an image."""

import json
from pathlib import Path

from pydantic import TypeAdapter

from hugedcm.core.errors import Problems
from hugedcm.core.notices import noticing
from hugedcm.io.atomic import write_text
from hugedcm.io.results import write_truth
from hugedcm.models.fmri.keys.data import FmriData
from hugedcm.models.fmri.reading.sources import RunSource
from hugedcm.models.fmri.study import FmriStudy


def render(study: FmriStudy, folder: Path, truth_file: Path) -> None:
    from hugedcm.models.fmri.reading import rendering
    from hugedcm.models.fmri.reading.simulated import simulate_cohort, simulated_events

    assert study.simulation is not None and study.remark is not None
    cohort = simulate_cohort(study)
    events = simulated_events(study, cohort.model)
    rendering.render(cohort, events, folder, study.remark, study.simulation.seed)
    write_truth(cohort, truth_file, study.remark)


def extract(param: str, folder: Path, picture: Path, warning_file: Path) -> None:
    from hugedcm.io.figures import save_figure
    from hugedcm.models.fmri.plots.rois import plot_rois
    from hugedcm.models.fmri.reading.extracted import extract_run, write_extracted

    settings = json.loads(param)
    source = TypeAdapter(RunSource).validate_python(settings["source"])
    data, problems = FmriData.model_validate(settings["data"]), Problems()
    with noticing() as notices, problems.gather(source.title):
        extraction = extract_run(data, source, settings["tr"], "optional" in settings)
    problems.raise_any()
    write_text(
        warning_file, json.dumps({kind: [*own] for kind, own in notices.by_template.items()})
    )
    write_extracted(folder, source, extraction, settings["note"])
    voxels = {name: region.voxels for name, region in extraction.regions.items()}
    figure = plot_rois(extraction.mean_image, extraction.affine, voxels, source.title)
    save_figure(figure, picture, note=settings["note"])
