import pytest

from hugedcm.core.errors import InputError
from hugedcm.study.reading import read_study

STUDY = """\
data:
  timeseries: ts/{participant_id}.tsv
  tr: 2
model:
  regions: [V1, V5]
  connections: [V1 -> V5]
  driving: {task: V1}
"""


def read(folder, text, encoding="utf-8"):
    (folder / "s.yaml").write_bytes(text.encode(encoding))
    return read_study(folder / "s.yaml")


def refusal(folder, text):
    with pytest.raises(InputError) as caught:
        read(folder, text)
    return str(caught.value).replace(f"{folder}/", "")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings_and_line_endings(tmp_path, encoding):
    study = read(tmp_path, f"{STUDY}note: Zürich\n".replace("\n", "\r\n"), encoding)
    assert (study.name, study.note, study.data.tr) == ("s", "Zürich", 2)


def test_words_that_yaml_would_convert_stay_text(tmp_path):
    text = STUDY.replace("V1", "ON").replace("V5", "01").replace("task", "no")
    network = read(tmp_path, f"{text}inversion: {{tolerance: 1e-4}}").model.network()
    assert (network.regions, network.inputs) == (("ON", "01"), ("no",))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "timeseries",
            "timesries",
            "line 2: data: unknown key 'timesries'; did you mean 'timeseries'?",
        ),
        ("model", "modle", "line 4: unknown key 'modle'; did you mean 'model'?"),
        ("tr: 2", "TR: 2", "line 3: data: unknown key 'TR'; did you mean 'tr'?"),
        ("tr: 2", "tr: 2000", "line 3: data.tr: must be less than or equal to 30"),
        ("tr: 2", "tr: 2,5", "line 3: data.tr: must be a valid number, not '2,5'"),
        ("tr: 2", "tr: .nan", "line 3: data.tr: must be a valid number"),
        ("tr: 2", "tr: 2\n  tr: 3", "line 4: the key 'tr' is given twice"),
        ("tr: 2", "tr: 2\n  inputs: {tsk: a}", "line 4: data.inputs: the model has no 'tsk'"),
        ("tr: 2", "tr: 2\n  inputs: {task: {colum: a}}", "line 4: data.inputs.task: unknown key"),
        ("tr: 2", "tr: !!bool 2", "does not fit its '!!' tag"),
        ("tr: 2", "tr: !!python/tuple [2]", "line 3: could not determine a constructor"),
        ("tr: 2", 'tr: 2\n  events: "data\\01.tsv"', "write paths with '/'"),
        ("  tr", "\ttr", "indent with spaces"),
        ("ts/", "", "put quotes around a path that starts with '{'"),
        ("-> V5", "-> V55", "line 4: model: connections: unknown region 'V55'; did you mean 'V5'?"),
        ("{task: V1}", "{}", "subject_model: rdcm"),
        ("V5]\n  c", f"V5, {', '.join(map(str, range(63)))}]\n  c", "at most 64 items, not 65"),
        ("model:", "model:\n  steps_per_scan: 501", "less than or equal to 500"),
    ],
)
def test_mistakes_are_named_with_their_line(tmp_path, old, new, message):
    assert message in refusal(tmp_path, STUDY.replace(old, new))


def test_mistakes_in_several_sections_are_told_together(tmp_path):
    text = STUDY.replace("tr: 2", "tr: x") + "inversion: {restart: 2, sead: 1}"
    assert len(refusal(tmp_path, text).splitlines()) == 3


LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}]\n" for n in range(60))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        pytest.param(LAUGHS, "more than 20000 values", id="aliases of aliases"),
        pytest.param("a: &a [*a]", "more than 20000 values", id="alias of itself"),
        pytest.param(f"a: &a {'x' * 10**5}\nb: [{'*a,' * 999}]", "20000 values", id="long text"),
        pytest.param("a: " + "[" * 10**5, "more than 20 levels", id="nesting"),
        pytest.param("#" * 2**21, "larger than the limit", id="size"),
        pytest.param("", "must hold lines of 'key: value'", id="empty"),
    ],
)
def test_excess_is_refused(tmp_path, text, message):
    assert message in refusal(tmp_path, text)
