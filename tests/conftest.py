import os
from pathlib import Path

import pytest
from hypothesis import settings
from running import TINY

from hugedcm.analysis.cohorts import cohort_of
from hugedcm.checks.verdicts import fit_study
from hugedcm.study.document import parse_study

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

REPOSITORY = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def shared():
    """The folder of reference results and real data, which is not part of the repository."""
    folder = (REPOSITORY / os.environ.get("HUGEDCM_TEST_DATA", "../shared")).resolve()
    if not (folder / "reference").is_dir():
        reason = f"no reference data in {folder}; set HUGEDCM_TEST_DATA"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def study():
    return parse_study(TINY)


@pytest.fixture(scope="session")
def cohort(study):
    return cohort_of(study)


@pytest.fixture(scope="session")
def fits(study, cohort):
    return fit_study(cohort, study)
