import gc
import gzip
import zipfile

import openpyxl
import pytest
from recorded import TABLES, problems_of, put, series, table

from hugedcm.core import limits
from hugedcm.core.errors import InputError
from hugedcm.io.text import grid, tables
from hugedcm.io.text.participants import read_participants
from hugedcm.io.text.sizes import count_words
from hugedcm.io.text.tables import read_table
from hugedcm.models.fmri.tables.confounds import read_confounds
from hugedcm.models.fmri.tables.events import conditions_in, read_three_column
from hugedcm.models.fmri.tables.timeseries import read_timeseries, runs_in_long_table


@pytest.fixture
def unsplit(monkeypatch):
    """Fails the test if more than a sample of the lines is split, or a workbook is parsed."""
    split = grid._split

    def split_sample(lines, delimiter):
        assert len(lines) <= grid.SAMPLE_ROWS
        return split(lines, delimiter)

    monkeypatch.setattr(grid, "_split", split_sample)
    monkeypatch.setattr(openpyxl, "load_workbook", lambda *_, **__: pytest.fail("was parsed"))


def workbook(path, rows):
    """A workbook whose sheet has the header `V1`, and then this XML."""
    book = openpyxl.Workbook()
    book.active.append(["V1"])
    book.save(path)
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, xml.replace("</sheetData>", f"{rows}</sheetData>"))
    return path


def test_twenty_million_gzipped_scans_are_refused_from_their_lines(tmp_path, unsplit):
    content = b"V1\tV5\n" + b"1\t2\n2\t1\n" * 10_000_000
    (tmp_path / "a.tsv.gz").write_bytes(gzip.compress(content, compresslevel=1))
    assert problems_of(tmp_path, TABLES | {"timeseries": "a.tsv.gz"}) == [
        "a.tsv.gz: has 20,000,001 lines; the limit is 50,000 scans of a run"
    ]


@pytest.mark.parametrize(
    ("read", "limit"),
    [
        (lambda path: read_timeseries(path, ["V1"]), "50,000 scans"),
        (lambda path: runs_in_long_table(path, "participant_id"), "50,000 scans"),
        (read_confounds, "50,000 scans"),
        (conditions_in, "100,000 events"),
        (read_three_column, "100,000 events"),
        (read_participants, "100,000 subjects"),
    ],
)
def test_each_kind_of_table_has_its_limit_in_text_and_workbooks(tmp_path, unsplit, read, limit):
    text = put(tmp_path / "a.csv", "V1\r\n" + "1\r\n" * 250_000)
    for path in text, workbook(tmp_path / "a.xlsx", "<row><c><v>1</v></c></row>" * 250_000):
        with pytest.raises(InputError, match=f"250,001 lines; the limit is {limit}"):
            read(path)


@pytest.mark.parametrize(
    ("row", "repeats", "rows", "limit"),
    [
        ("1", 1, 3_000_001, "3,000,000 lines"),
        ("1", 4_000_001, 1, "4,000,001 characters"),
        ("1,", 100_001, 2, "100,000 columns"),
        ("1 ", 100_001, 2, "100,000 columns"),
        ("1\t", 1000, 20_001, "20,000,000 cells"),
        ("1 ", 1000, 20_001, "20,000,000 cells"),
    ],
)
def test_any_table_is_limited_before_it_is_split(tmp_path, unsplit, row, repeats, rows, limit):
    with pytest.raises(InputError, match=limit):
        read_table(put(tmp_path / "a.txt", f"{row * repeats}\n" * rows))


def test_cells_that_the_file_leaves_out_count_too(tmp_path):
    header = "\t".join(f"c{n}" for n in range(5000))
    far_cells = "".join(f'<row><c r="XFD{n}"/></row>' for n in range(2, 1300))
    short_rows = put(tmp_path / "a.tsv", f"{header}\n" + "1\t2\n" * 5000)
    for path in short_rows, workbook(tmp_path / "a.xlsx", far_cells):
        with pytest.raises(InputError, match="20,000,000 cells"):
            read_table(path)


def test_workbook_of_too_many_texts_is_refused(tmp_path, unsplit):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("xl/sharedStrings.xml", "<si></si>" * (limits.MOST_WORKBOOK_TEXTS + 1))
    with pytest.raises(InputError, match="different texts"):
        read_table(tmp_path / "a.xlsx")


def test_long_table_may_be_longer_than_a_run_but_none_of_its_runs(tmp_path):
    text = "Participant ID,V1\n" + "".join(f"{one},1\n" * 40_000 for one in "abc")
    assert len(runs_in_long_table(put(tmp_path / "a.csv", text), "participant_id")) == 3
    with pytest.raises(InputError, match="80,000 rows for 'a'; the limit"):
        runs_in_long_table(put(tmp_path / "a.csv", text.replace("b,", "a,")), "participant_id")


def test_empty_rows_under_a_table_do_not_count(tmp_path):
    path = table(tmp_path / "a.tsv", series(0))
    put(path, path.read_text() + "\t\n" * 1_048_000)
    assert read_timeseries(path, ["V1", "V5"]).tolist() == series(0).tolist()


def test_finding_every_column_folds_each_name_at_most_twice(tmp_path, monkeypatch):
    wide = read_table(table(tmp_path / "a.tsv", [range(300)], [f"C{n}" for n in range(300)]))
    folded = []
    monkeypatch.setattr(tables, "fold_column", lambda name: folded.append(name) or name.lower())
    assert wide.numbers([f"c{n}" for n in range(300)]).tolist() == [list(range(300))]
    assert len(folded) <= 600


@pytest.mark.parametrize("text", ["", " ", "a", " é  b\n\tc ", "1 2\n3 4"])
def test_words_are_counted_as_split_does(text):
    assert count_words(text) == len(text.split())


def test_garbage_is_collected_again_after_a_refusal(tmp_path):
    with pytest.raises(InputError):
        read_table(tmp_path / "none.tsv")
    assert gc.isenabled()
