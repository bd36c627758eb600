import pytest

from hugedcm.core.errors import InputError
from hugedcm.io.images.sidecars import Sourced, Timing, sidecar_timing


def timing(tmp_path, text, encoding="utf-8"):
    (tmp_path / "run.json").write_text(text, encoding=encoding)
    return sidecar_timing(tmp_path / "run.nii.gz")


@pytest.mark.parametrize("name", ["s1.v2.nii", "s1.v2.nii.gz", "s1.v2.img"])
def test_sidecar_is_found_when_the_name_has_dots(tmp_path, name):
    sidecar = tmp_path / "s1.v2.json"
    sidecar.write_text('{"RepetitionTime": 2, "StartTime": 0}')
    assert sidecar_timing(tmp_path / name) == Timing(
        tr=Sourced(2, sidecar), start_time=Sourced(0, sidecar)
    )


def test_no_sidecar_gives_no_timing(tmp_path):
    assert sidecar_timing(tmp_path / "run.nii") == Timing()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_marked_text_and_quoted_numbers_are_read(tmp_path, encoding):
    assert timing(tmp_path, '{"RepetitionTime": "2.5"}', encoding).tr.value == 2.5


@pytest.mark.parametrize(
    "entry",
    ['"RepetitionTime": 2000', '"EchoTime": 30', '"EchoTime": [0.01, 0.03]', '"StartTime": true'],
)
def test_milliseconds_and_non_numbers_are_ignored_with_a_warning(tmp_path, caplog, entry):
    assert timing(tmp_path, f"{{{entry}}}") == Timing()
    assert "is ignored" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"), [('{\n"a": 1\n"b": 2}', "line 3: is not valid JSON"), ("[2]", "object")]
)
def test_broken_sidecar_is_refused_with_its_place(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        timing(tmp_path, text)
