"""A study's cohort in one call, for work outside the workflow."""

from hugedcm.dcm.model import Cohort
from hugedcm.io.loading import load_cohort
from hugedcm.io.simulated import simulate_cohort
from hugedcm.notices import warning_once
from hugedcm.study.document import Study


@warning_once()
def cohort_of(study: Study) -> Cohort:
    """Simulate, read or extract it. A simulation is not rendered to images first."""
    return simulate_cohort(study) if study.simulation else load_cohort(study)
