"""A study's cohort in one call, for work outside the workflow."""

import logging
import tempfile
from pathlib import Path

from hugedcm.dcm.model import Cohort
from hugedcm.errors import Problems
from hugedcm.io.loading import load_cohort
from hugedcm.io.locating import locate
from hugedcm.io.simulated import simulate_cohort
from hugedcm.study.document import Study

logger = logging.getLogger(__name__)


def cohort_of(study: Study) -> Cohort:
    """Simulate, read or extract it. A simulation is not rendered to images first."""
    if study.simulation:
        return simulate_cohort(study)
    cohort = load_cohort(study)
    if not study.data.rois:
        return cohort
    from hugedcm.io.extracted import extract_run, write_extracted

    with tempfile.TemporaryDirectory(prefix="hugedcm-") as folder:
        for subject in locate(study, Problems()).subjects:
            for run in subject.runs:
                logger.info("extracting %s", run.title)
                problems = Problems()
                with problems.gather(run.title):
                    extraction = extract_run(study.data, run, subject.tr or study.data.tr)
                problems.raise_any()
                write_extracted(Path(folder), run, extraction, note=None)
        return load_cohort(study, Path(folder))
