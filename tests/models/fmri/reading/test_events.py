import numpy as np
import pytest
from pydantic import ValidationError

from hugedcm.core.errors import InputError
from hugedcm.models.fmri.keys.data import InputDefinition
from hugedcm.models.fmri.tables.events import conditions_in, read_events, read_three_column

HEADER = "onset,duration,trial_type\n"


def define(**inputs):
    return {name: InputDefinition.model_validate(given) for name, given in inputs.items()}


def as_rows(events):
    return np.column_stack([events.onsets, events.durations, events.amplitudes]).tolist()


@pytest.fixture
def events_of(tmp_path):
    def read(text, **inputs):
        (tmp_path / "e.csv").write_text(text)
        events = read_events(tmp_path / "e.csv", define(**inputs))
        return {name: as_rows(one) for name, one in events.items()}

    return read


def test_unsorted_overlapping_and_early_events_are_pooled(events_of):
    text = HEADER + "5,9,a\n-2,0,b\n7,1,a\nsoon,1,n/a\n"
    assert events_of(text, both=["a", "b"], b=None, absent={}, own={"file": "x"}) == {
        "both": [[-2, 0, 1], [5, 9, 1], [7, 1, 1]],
        "b": [[-2, 0, 1]],
        "absent": [],
    }


def test_missing_onset_and_duration_are_reported(events_of, caplog):
    assert events_of(HEADER + "n/a,1,a\n3,n/a,a\n", a={}) == {"a": [[3, 0, 1]]}
    assert "line 2: events with no onset" in caplog.text
    assert "line 3: events with no duration" in caplog.text


def test_integer_conditions_match_their_float_spelling(events_of):
    assert events_of(HEADER + "1,0,1.0\n2,0,10\n3,0,1\n", a=1) == {"a": [[1, 0, 1], [3, 0, 1]]}


def test_case_matters_only_where_the_study_tells_spellings_apart(events_of, caplog):
    text = HEADER + "1,0,go\n2,0, Go \n"
    assert events_of(text, go={}, Go={}) == {"go": [[1, 0, 1]], "Go": [[2, 0, 1]]}
    assert not caplog.text
    assert events_of(text, go={}) == {"go": [[1, 0, 1], [2, 0, 1]]}
    assert "count as one condition" in caplog.text


def test_condition_with_stray_punctuation_is_reported(events_of, caplog):
    assert events_of(HEADER + "1,0,go.\n", go={}) == {"go": []}
    assert "'go.' does not count as condition 'go'" in caplog.text


def test_own_column_amplitude_and_duration(events_of):
    left = {"column": "hand", "amplitude": "force", "duration": 2}
    text = "onset,hand,force\n1,left,0.5\n4,right,n/a\n"
    assert events_of(text, left=left) == {"left": [[1, 2, 0.5]]}


@pytest.mark.parametrize(
    ("text", "definition", "message"),
    [
        (HEADER + "1,-1,a\n", {}, "line 2.*negative duration"),
        ("onset,trial_type\n1,a\n", {}, "give the input a `duration`"),
        ("onset,duration\n1,2\n", {}, "all_events"),
        ("0 a 1.5 0\n", {}, "data.event_columns"),
        ("onset,duration,trial_type,x\n1,1,a,n/a\n", {"amplitude": "x"}, "column 'x'.*missing"),
    ],
)
def test_unusable_events_are_refused_with_a_remedy(events_of, text, definition, message):
    with pytest.raises(InputError, match=message):
        events_of(text, a=definition)


@pytest.mark.parametrize(
    "given", [{"file": "x", "duration": 0}, {"all_events": True, "conditions": "a"}]
)
def test_contradictory_definition_is_refused(given):
    with pytest.raises(ValidationError, match="cannot be combined"):
        InputDefinition.model_validate(given)


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("", []),
        ("0 0 0\n", []),
        ("30\t2  1\n0 2.5\t-1\n", [[0, 2.5, -1], [30, 2, 1]]),
        ("weight,onset,duration\n3,1,2\n", [[1, 2, 3]]),
    ],
)
def test_three_column_file(tmp_path, text, rows):
    (tmp_path / "ev.txt").write_text(text)
    assert as_rows(read_three_column(tmp_path / "ev.txt")) == rows


def test_one_entry_per_volume_is_no_three_column_file(tmp_path):
    (tmp_path / "ev.txt").write_text("0\n1\n1\n")
    with pytest.raises(InputError, match="1 columns, not 3"):
        read_three_column(tmp_path / "ev.txt")


@pytest.fixture
def ucla(shared):
    folder = shared / "data/bids_tables/ds000030"
    return lambda task: folder / f"sub-10159_task-{task}_events.tsv"


def test_real_unsorted_events_with_null_trials(ucla):
    assert conditions_in(ucla("stopsignal")) == ["GO", "NULL", "STOP"]
    events = read_events(ucla("stopsignal"), define(trial=["GO", "STOP"]))["trial"]
    assert len(events.onsets) == 128
    assert as_rows(events)[:2] == [[0.00613421399975778, 1.5, 1], [3.76259497899991, 1.5, 1]]


def test_real_zero_durations(ucla):
    events = read_events(ucla("bart"), define(any={"all_events": True}))["any"]
    assert (len(events.onsets), (events.durations == 0).sum()) == (147, 6)


def test_real_integer_trial_types_with_amplitudes(ucla):
    events = read_events(ucla("scap"), define(six={"conditions": 6, "amplitude": "load"}))
    assert as_rows(events["six"])[0] == [0.0158120320002126, 9.4979829089998, 3]


def test_real_table_without_trial_type(ucla):
    assert conditions_in(ucla("taskswitch")) == []
    events = read_events(ucla("taskswitch"), define(switch={}, noswitch={}), "Switching")
    assert as_rows(events["switch"])[0] == [4.21867, 1.20792, 1]
    assert len(events["switch"].onsets) + len(events["noswitch"].onsets) == 96


@pytest.mark.parametrize(("who", "first"), [("control01", "negative"), ("mdd01", "positive")])
def test_real_blocks(shared, who, first):
    path = shared / f"data/bids_tables/ds000171/sub-{who}_task-music_run-1_events.tsv"
    assert as_rows(read_events(path, define(music=f"{first}_music"))["music"])[0] == [36, 31.5, 1]


def test_real_headerless_paradigm(shared):
    path = shared / "data/pyhrf_localizer/paradigm_loc_av.csv"
    header = ["session", "trial_type", "onset", "duration"]
    events = read_events(path, define(audio={}, video={}), header=header)
    assert conditions_in(path, header=header) == ["audio", "video"]
    assert [len(one.onsets) for one in events.values()] == [20, 40]
    assert as_rows(events["audio"])[0] == [15, 0, 1]
