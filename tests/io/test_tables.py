import gzip
import subprocess
import sys

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hugedcm.core.errors import InputError
from hugedcm.io.text.cells import MISSING_TEXT
from hugedcm.io.text.tables import read_table, write_table

VALUES = [[1.5, -2.25], [3, 4.5]]
NAMES = ["V1", "V5"]
FORMS = {
    "tab": "V1\tV5\n1.5\t-2.25\n3\t4.5\n",
    "comma and padding": " v1 , V5\n 1.5, -2.25 \n3, 4.5",
    "semicolon and decimal comma": "V1;V5\n1,5;-2,25\n3;4,5\n",
    "tab and decimal comma": "V1\tV5\n1,5\t-2,25\n3\t4,5\n",
    "spaces and decimal comma": "V1 V5\n1,5 -2,25\n3 4,5\n",
    "quoted decimal comma": '"V1","V5"\n"1,5","-2,25"\n"3","4,5"\n',
    "aligned with spaces": "  V1     V5\n 1.5  -2.25\n   3    4.5\n",
    "tabs and spaces mixed": "V1\tV5\n1.5  -2.25\n3\t\t4.5\n",
    "declared separator": "sep=:\nV1:V5\n1.5:-2.25\n3:4.5\n",
    "blank rows": "\nV1,V5\n\n1.5,-2.25\n,\n3,4.5\n,\n\n",
    "trailing empty columns": "V1,V5,,\n1.5,-2.25,,\n3,4.5,,\n",
    "title": "Series of V1 and V5\n\nV1\tV5\n1.5\t-2.25\n3\t4.5\n",
    "title over spaces": "Series of V1 and V5\nV1 V5\n1.5 -2.25\n3 4.5\n",
    "padded title": "Pilot study;\nV1;V5\n1.5;-2.25\n3;4.5\n",
    "comments": "# by hand, twice\nV1,V5\n1.5,-2.25\n# checked\n3,4.5\n",
    "pandas index": ",V1,V5\n0,1.5,-2.25\n1,3,4.5\n",
    "R row names": '"V1" "V5"\n"1" 1.5 -2.25\n"2" 3 4.5\n',
    "typographic minus": "V1\tV5\n1.5\t\u22122.25\n3\t45E-1\n",
}


@pytest.fixture
def table_of(tmp_path):
    def read(text, *args, **kwargs):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "a.csv", *args, **kwargs)

    return read


@pytest.mark.parametrize("expected", [NAMES, []], ids=["names known", "names unknown"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_values(table_of, form, expected):
    table = table_of(FORMS[form], expected)
    assert len(table.columns) == 2
    assert table.numbers(NAMES).tolist() == VALUES


@pytest.mark.parametrize(
    "text",
    [
        "V5 V1\n-2.25 1.5\n4.5 3\n",
        "# V5 V1\n-2.25 1.5\n4.5 3\n",
        "# V5,V1\n-2.25,1.5\n4.5,3\n",
        "Subject,1,\n7,8,\nV5,V1,note\n-2.25,1.5,a\n4.5,3,b\n",
    ],
    ids=["plain", "numpy spaces", "numpy commas", "under numbers"],
)
def test_columns_are_found_by_name(table_of, text):
    assert table_of(text, NAMES).numbers(NAMES).tolist() == VALUES


@pytest.mark.parametrize(
    "text", ["1.5  -2.25  \n3  4.5  \n", "1,5 -2,25\n3 4,5\n", "/NumWaves 2 x\n1.5,-2.25\n3,4.5\n"]
)
def test_headerless_numbers_keep_their_first_row(table_of, text):
    table = table_of(text, NAMES)
    assert not table.has_header
    assert table.numbers(table.columns).tolist() == VALUES


def test_one_column_may_have_decimal_commas_or_spaces_in_its_name(table_of):
    assert table_of("left V1\n1,5\n2,25\n").numbers(["left V1"]).tolist() == [[1.5], [2.25]]


def test_atlas_numbers_can_be_column_names(table_of):
    table = table_of("17,53\n1.5,-2.25\n3,4.5\n", ["17", "53"])
    assert table.numbers(["17", "53"]).tolist() == VALUES


@pytest.mark.parametrize(
    ("text", "first"),
    [
        ("a\tb\n1,234\t0,5\n", 1.234),
        ("a;b\n1,234;2\n", 1.234),
        ("a\tb\n1,234\t2,000.5\n", 1234),
        ("a;b\n1.234;2.000,5\n", 1234),
        ("a;b\n1 234,5;2\n", 1234.5),
        ("a\tb\tkeys\n1.234\t0.5\t1,2\n", 1.234),
    ],
)
def test_other_cells_settle_decimals_against_thousands(table_of, text, first):
    assert table_of(text).numbers(["a"])[0, 0] == first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\tb\n1,234\t2\n", "line 2, column 'a': '1,234' is ambiguous"),
        ("a;b\n1.234;0,5\n", "'1.234' is ambiguous"),
        ("1,5\n2,25\n", "two columns or one"),
        ("a,b\n\n1,2\nx,3\n", "a.csv, line 4, column 'a': 'x' is not a number"),
        ("a,b\n1_0,2\n", "'1_0' is not a number"),
        ("a,b\n1,2\nn/a,3\n", "line 3.*missing value"),
        ("a,b\n1e999,2\n", "not finite"),
        ("a,b\n1,5,2,5\n", "line 2: has 4 cells, but the header has 2"),
        ("a b\n1 2\n3\n4 5\n", "line 3: has 1 cells"),
        ('a,b\n1,"x\n2,y\n3,z"\n', "line 2: a quote"),
        ("a,a\n1,2\n", "columns 1 and 2 are both named 'a'"),
        ("aa,b\n1,2\n", "no column 'a'; did you mean 'aa'"),
        (" \n\n", "is empty"),
        ("PK\x03\x04 cut short", "not a readable .xlsx"),
    ],
)
def test_ambiguous_or_broken_table_is_refused_with_its_cause(table_of, text, message):
    with pytest.raises(InputError, match=message):
        table_of(text).numbers(["a"])


def test_exact_name_wins_over_one_in_another_case(table_of):
    table = table_of("a,A,Trial Type,V1_1\n1,2,3,4\n")
    assert table.numbers(["A", "a", "trial_type"]).tolist() == [[2, 1, 3]]
    assert not table.has("V11")


def test_text_keeps_null_hashes_and_line_breaks(table_of):
    table = table_of('a,b\nNULL,1\n####,2\nn/a,3\n"x\ny",4\n="01",5\n,6\n', ["a"])
    assert table.text("a") == ["NULL", "####", None, "x\ny", "01", None]
    assert table.lines == (2, 3, 4, 5, 7, 8)


def test_row_without_its_trailing_tabs_is_filled_with_a_warning(table_of, caplog):
    assert table_of("a\tb\tc\n1\t2\n3\t4\tx\n").text("c") == [None, "x"]
    assert "line 2: has 2 cells" in caplog.text


def test_given_header_yields_to_the_same_names_in_the_file(table_of):
    assert table_of("V5,V1\n-2.25,1.5\n3,3\n", header=NAMES).numbers(NAMES)[0].tolist() == VALUES[0]
    with pytest.raises(InputError, match="3 columns, but 2 names"):
        table_of("1 2 3\n", header=NAMES)


def test_gzipped_table(tmp_path):
    (tmp_path / "a.tsv.gz").write_bytes(gzip.compress(FORMS["tab"].encode()))
    assert read_table(tmp_path / "a.tsv.gz").numbers(NAMES).tolist() == VALUES


def test_workbook_sheet_is_chosen_by_its_columns(tmp_path):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Notes"])
    sheet = workbook.create_sheet("series")
    for row in [["Title"], [], NAMES, *VALUES]:
        sheet.append(row)
    workbook.save(tmp_path / "a.xlsx")
    table = read_table(tmp_path / "a.xlsx", NAMES)
    assert (table.numbers(NAMES).tolist(), table.lines) == (VALUES, (4, 5))
    with pytest.raises(InputError, match="any of the sheets Sheet, series"):
        read_table(tmp_path / "a.xlsx")


def test_written_cells_are_never_formulas(tmp_path):
    columns = {"=id": ["@a", "-b", "-1"], "x": [-1 / 3, np.nan, None], "ok": [True, np.False_, 2]}
    write_table(tmp_path / "a.tsv", columns)
    assert (tmp_path / "a.tsv").read_bytes() == (
        b"'=id\tx\tok\n'@a\t-0.333333333333\tTrue\n'-b\tn/a\tFalse\n-1\tn/a\t2\n"
    )
    assert read_table(tmp_path / "a.tsv").text("=id") == columns["=id"]


AWKWARD = "a1 ,;|\"'=+-@.é"


@given(
    st.lists(
        st.text(AWKWARD).map(str.strip).filter(lambda text: text not in MISSING_TEXT), min_size=1
    )
)
def test_written_text_reads_back(tmp_path_factory, texts):
    path = tmp_path_factory.getbasetemp() / "round_trip.tsv"
    write_table(path, {"id": texts, "x": range(len(texts))})
    assert read_table(path, ["id"]).text("id") == texts


@given(st.text('a1 ,;\t\n"#.', max_size=30), st.sampled_from([[], ["a"]]))
def test_any_text_gives_a_table_or_a_message(tmp_path_factory, text, expected):
    path = tmp_path_factory.getbasetemp() / "any.tsv"
    path.write_text(text)
    try:
        table = read_table(path, expected)
        assert table.numbers(table.columns).shape == (len(table), len(table.columns))
    except InputError as error:
        assert str(path) in str(error)


def test_reader_imports_no_heavy_library():
    code = "import sys, hugedcm.io.text.tables; print({'pandas', 'openpyxl'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
