from collections import Counter

import pytest

from hugedcm.core.errors import InputError
from hugedcm.io.text.participants import id_spellings, read_participants


def test_ids_stay_text_and_labels_get_one_spelling(tmp_path, caplog):
    (tmp_path / "p.csv").write_text("Cohort\nParticipant ID;Group\n01;Ill\n02;ill \n1e3;n/a\n")
    participants = read_participants(tmp_path / "p.csv", label="group")
    assert participants.ids == ("01", "02", "1e3")
    assert participants.labels == ("Ill", "Ill", None)
    assert "count as one group" in caplog.text


def traits_of(folder, cells, **options):
    rows = "".join(f"{n}\t{cell}\n" for n, cell in zip("abc", cells, strict=True))
    (folder / "p.tsv").write_text(f"participant_id\tx\n{rows}", encoding="utf-8")
    return [row["x"] for row in read_participants(folder / "p.tsv", **options).traits]


def test_full_width_numbers_are_numbers(tmp_path, caplog):
    cells = ["\uff12\uff15\uff0e\uff15", "\uff0d\uff13", "40"]
    assert traits_of(tmp_path, cells) == [25.5, -3, 40]
    assert not caplog.text


@pytest.mark.parametrize(
    ("cells", "warning"),
    [
        (["25", "31y", "40"], "line 3, column 'x': '31y' is not a number, so as a covariate"),
        (["M", "F", "m"], "'M' and 'm' would be two categories"),
        (["M", "F", "M"], ""),
    ],
)
def test_a_slip_that_makes_categories_is_reported(tmp_path, caplog, cells, warning):
    assert traits_of(tmp_path, cells) == cells
    assert warning in caplog.text and bool(warning) == bool(caplog.text)


def test_labels_that_count_as_one_group_are_one_category(tmp_path):
    assert traits_of(tmp_path, ["Ill", "well", "ill"], label="x") == ["Ill", "well", "Ill"]


def test_single_column_of_ids_with_spaces(tmp_path):
    (tmp_path / "p.tsv").write_text("participant_id\nAnn B\n\nCy D\n")
    participants = read_participants(tmp_path / "p.tsv")
    assert (participants.ids, participants.labels) == (("Ann B", "Cy D"), None)


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("sub-01,a\n1,b\n", "line 3.*'1' is the same participant as 'sub-01' on line 2"),
        ("01,a\n,b\n", "line 3.*no id"),
        ("01,a\nparticipant_id,group\n", "repeats the header"),
        ("", "no participants"),
    ],
)
def test_unusable_ids_are_refused(tmp_path, rows, message):
    (tmp_path / "p.csv").write_text("participant_id,group\n" + rows)
    with pytest.raises(InputError, match=message):
        read_participants(tmp_path / "p.csv")


def test_spellings_start_with_the_given_one():
    assert id_spellings("sub-01") == ["sub-01", "01"]
    assert id_spellings("01") == ["01", "sub-01"]
    assert id_spellings("1")[:6] == ["1", "sub-1", "01", "sub-01", "001", "sub-001"]
    assert id_spellings("12.0")[:3] == ["12.0", "sub-12.0", "12"]


def test_real_diagnoses_and_missing_cells(shared):
    path = shared / "data/bids_tables/ds000030/participants.tsv"
    participants = read_participants(path, label="diagnosis")
    assert Counter(participants.labels) == {"CONTROL": 130, "SCHZ": 50, "BIPOLAR": 49, "ADHD": 43}
    assert participants.ids[0] == "sub-10159"
    assert participants.table.text("bht")[:2] == [None, "1"]
    assert participants.table.numbers(["age"])[:3, 0].tolist() == [30, 24, 49]


def test_real_labels_with_spaces(shared):
    path = shared / "data/bids_tables/ds000171/participants.tsv"
    participants = read_participants(path, label="group")
    assert (len(participants.ids), participants.ids[0]) == (39, "sub-control01")
    assert participants.labels.count("Never-Depressed Control") == 20


@pytest.mark.parametrize("label", ["control.", "<b>control</b>", "**control**"])
def test_label_with_stray_marks_is_its_own_group_with_a_warning(tmp_path, caplog, label):
    (tmp_path / "p.tsv").write_text(f"participant_id\tdx\na\t{label}\nb\tcontrol\n")
    assert read_participants(tmp_path / "p.tsv", label="dx").labels == (label, "control")
    assert f"'{label}' does not count as group 'control'" in caplog.text
