import pytest
from deployment.studies import TABLES, write_tiny
from running import hugedcm


@pytest.fixture(scope="session")
def reference(tmp_path_factory):
    """The output folder of an undisturbed run on one core. Its study file is beside it."""
    study = write_tiny(tmp_path_factory.mktemp("reference"))
    hugedcm("run", study, "--out", study.with_name("out"), "--cores", 1, "--", TABLES)
    return study.with_name("out")
