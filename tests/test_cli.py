import pytest
from running import hugedcm, write_study

from hugedcm.cli import main


@pytest.mark.parametrize(
    "name", ["two_region", "three_region", "aphasia_stand_in", "peb_example", "mismatch_negativity"]
)
def test_every_simulated_example_passes_the_check(tmp_path, capsys, name):
    assert main(["examples", str(tmp_path)]) == 0
    assert main(["check", str(tmp_path / f"{name}.yaml")]) == 0
    assert "No errors found." in capsys.readouterr().out


def test_a_dry_run_promises_no_results(tmp_path):
    output = hugedcm("run", write_study(tmp_path / "study.yaml"), "--out", tmp_path, "--", "-n")
    assert "dry-run" in output and "The results are in" not in output
