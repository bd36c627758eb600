import pytest
from running import TINY

from hugedcm.io.cohorts import cohort_of
from hugedcm.study.document import Study
from hugedcm.workflow.trust.fitting import fit_study


@pytest.fixture(scope="session")
def study():
    return Study.model_validate(TINY)


@pytest.fixture(scope="session")
def cohort(study):
    return cohort_of(study)


@pytest.fixture(scope="session")
def fits(study, cohort):
    return fit_study(cohort, study)
