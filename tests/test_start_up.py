"""The command checks a study before any job, and should not keep the user waiting for imports."""

import subprocess
import sys

from running import REPOSITORY

CHECK = """
import sys
from hugedcm.cli import main
import hugedcm.models.fmri.reading.loading, hugedcm.workflow.plan, hugedcm.terminal.outcome
main(["check", sys.argv[1]])
print(*sys.modules)
"""


def test_checking_a_study_loads_no_large_library():
    study = REPOSITORY / "config" / "studies" / "two_region.yaml"
    printed = subprocess.check_output([sys.executable, "-c", CHECK, study], text=True)
    assert "No errors found." in printed
    assert not {"numba", "pandas", "matplotlib", "scipy.special"} & set(printed.split())
