import pytest

from hugedcm.core.errors import InputError
from hugedcm.models.fmri.tables import timeseries
from hugedcm.models.fmri.tables.timeseries import read_timeseries


@pytest.fixture
def series_of(tmp_path):
    def read(text, regions=("V1", "V5"), **select):
        (tmp_path / "a.csv").write_text(text)
        return read_timeseries(tmp_path / "a.csv", regions, select).tolist()

    return read


@pytest.mark.parametrize(
    "text", ["note,v5,V1\nx,2,5\ny,4,3\n", "5 2\n3 4\n", "V1,V5\n5,2\n\n3,4\n,\n,\n"]
)
def test_regions_come_in_the_order_of_the_model(series_of, caplog, text):
    assert series_of(text) == [[5, 2], [3, 4]]
    assert not caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("V1,V5\n1,2\n,\n3,4\n", "line 3: has no values"),
        ("V1\tV5\n\t\n1\t2\n3\t4\n", "line 2: has no values"),
        ("V1 V5\n1 2\n# 7 8\n3 4\n", "line 3: has no values"),
        ("nan nan\n1 2\n3 4\n", "line 1.*missing"),
        ("0,1\n1.5,2.5\n3.5,4.5\n", "column numbers or the first scan"),
        ("V1,V5\n1,2\n3,2\n", "region 'V5' is constant"),
        ("V1,V5\n1,2\n3,inf\n", "not finite"),
        ("V1,V55\n1,2\n3,4\n", "did you mean 'V55'"),
        ("5 2 3\n4 5 6\n", "scans must be rows"),
        ("V1,V5\n", "no rows"),
    ],
)
def test_series_that_could_mislead_is_refused(series_of, text, message):
    with pytest.raises(InputError, match=message):
        series_of(text)


@pytest.mark.parametrize("text", ["V1\n1\n\n3\n", "V1\n\n1\n3\n"])
def test_empty_line_in_a_single_column_is_a_missing_scan(series_of, text):
    with pytest.raises(InputError, match="may stand for a scan"):
        series_of(text, ["V1"])


def test_two_regions_cannot_share_a_column(series_of):
    with pytest.raises(InputError, match="same column"):
        series_of("V1,x\n1,2\n3,4\n", ["V1", "v1"])


def test_skipped_scan_number_is_reported(series_of, caplog):
    assert len(series_of("scan,V1,V5\n1,1,2\n2,3,4\n3,1,2\n5,3,4\n")) == 4
    assert "line 5, column 'scan'" in caplog.text


def test_long_table_matches_other_spellings_and_is_read_anew_once_changed(series_of):
    text = "id,V1,V5\n1,1,2\n2,n/a,0\n1,3,4\n"
    assert series_of(text, id="sub-01") == [[1, 2], [3, 4]]
    assert series_of(text + "1,5,6\n", id="1") == [[1, 2], [3, 4], [5, 6]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("b,1,2\n", "no rows with id 'a'"),
        ("a,1,2\n,3,4\n", "whose scan"),
        ("a,1,2\nA,3,4\n", "same"),
    ],
)
def test_long_table_with_unclear_rows_is_refused(series_of, rows, message):
    with pytest.raises(InputError, match=message):
        series_of("id,V1,V5\n" + rows, id="a")


def test_real_long_table_is_parsed_once_for_all_series(shared):
    path = shared / "data/astsa_pain/timeseries.tsv"
    timeseries._read_long_table.cache_clear()
    first, second = (
        read_timeseries(path, ["caudate", "S1_contra"], {"series_id": name})
        for name in ("awake-brush-1", "awake-brush-2")
    )
    assert first.shape == second.shape == (128, 2)
    assert first[:2].tolist() == [[-0.222222, -0.153846], [-0.185185, 0.153846]]
    assert (first != second).any()
    assert timeseries._read_long_table.cache_info().misses == 1
