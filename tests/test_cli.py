import pytest

from hugedcm.cli import main


@pytest.mark.parametrize("name", ["two_region", "three_region", "aphasia_stand_in", "peb_example"])
def test_every_simulated_example_passes_the_check(tmp_path, capsys, name):
    assert main(["examples", str(tmp_path)]) == 0
    assert main(["check", str(tmp_path / f"{name}.yaml")]) == 0
    assert "No errors found." in capsys.readouterr().out
