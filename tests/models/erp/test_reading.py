import sys

import numpy as np
import pandas as pd
import pytest
from erp_studies import (
    CONDITIONS,
    PAPER_MODEL,
    TWO_SOURCES,
    as_evokeds,
    write_evoked_table,
    write_fif,
    write_lead_field,
    write_study,
)
from numpy.testing import assert_allclose
from scipy.io import savemat

import hugedcm
from hugedcm.core.errors import InputError
from hugedcm.models.erp.prediction import source_signals, topographies
from hugedcm.models.erp.reading.lead_fields import read_montage, spherical_lead_field
from hugedcm.models.erp.recording import SampleTimes, cosines
from hugedcm.study.checking import check_study
from hugedcm.study.reading import read_study

RANDOM = np.random.default_rng(0)
CHANNELS = ["Fp1", "Fp2", "F3", "F4", "C3", "C4", "P3", "P4", "O1", "O2", "Fz", "Cz"]
TIMES = np.arange(-20.0, 260.0, 4.0)
GAIN = RANDOM.normal(size=(2, len(CHANNELS), 3))
MOMENTS = RANDOM.normal(size=6)
POSITIONS = {"A1": [-42, -22, 7], "STG": [-61, -32, 8]}
TABLE, FIF = "{participant_id}_erp.tsv", "{participant_id}-ave.fif"


def activity(times):
    """Smooth signals (conditions, times, sources)."""
    centres = np.array([[80.0, 140.0], [100.0, 170.0]])[:, None]
    return np.exp(-np.square((times[:, None] - centres) / 40))


RESPONSES = activity(TIMES) @ topographies(GAIN.transpose(0, 2, 1), MOMENTS)


def study_of(folder, model=None, preset="default", **data):
    data = {"evoked": TABLE, "lead_field": "lead_field.tsv"} | data
    content = {"preset": preset, "data": data, "model": TWO_SOURCES | (model or {})}
    return read_study(write_study(folder, **content))


def recording_of(folder, **options):
    return study_of(folder, **options).recorded_subjects()[0][0].runs[0]


def assert_explained(recording, times=None):
    """The true sources, at the true moments up to a scale, give the recording exactly."""
    signal = activity(recording.timing.times if times is None else times)
    predicted = recording.without_drifts(signal @ topographies(recording.gain, MOMENTS))
    assert_allclose(recording.responses, predicted / predicted.std(ddof=1), atol=1e-4)


@pytest.fixture
def folder(tmp_path):
    write_lead_field(tmp_path / "lead_field.tsv", ["A1", "STG"], CHANNELS, GAIN)
    write_evoked_table(tmp_path / "one_erp.tsv", TIMES, CHANNELS, RESPONSES)
    return tmp_path


@pytest.fixture
def mne():
    with (module := pytest.importorskip("mne")).use_log_level("error"):
        yield module


def test_units_reference_order_and_case_do_not_matter(folder, caplog):
    usual, order = recording_of(folder), RANDOM.permutation(len(CHANNELS))
    assert_explained(usual)
    assert (usual.timing.first, usual.timing.samples) == (0, 65)
    responses = 1e-6 * (RESPONSES + np.sin(TIMES)[:, None])[..., order]
    names = [CHANNELS[n].upper() for n in order]
    write_evoked_table(folder / "one_erp.tsv", TIMES / 1000, names, responses)
    write_lead_field(folder / "lead_field.tsv", ["A1", "STG"], CHANNELS, 37 * (GAIN - GAIN[:, :1]))
    other = recording_of(folder)
    assert_allclose(other.responses, usual.responses, atol=1e-8)
    assert_allclose(other.gain, usual.gain, atol=1e-8)
    assert_allclose(other.timing.times, usual.timing.times, atol=1e-8)
    assert "taken as seconds" in caplog.text


def test_bad_empty_flat_and_unknown_channels_leave_data_and_lead_field_alike(folder, caplog):
    responses = np.concatenate([RESPONSES, RANDOM.normal(size=(2, len(TIMES), 1))], axis=2)
    responses[..., 0], responses[..., 1], responses[0, 30, 2] = np.nan, 0.0, 1e3
    write_evoked_table(folder / "one_erp.tsv", TIMES, [*CHANNELS, "VEOG"], responses)
    recording = recording_of(folder, bad_channels=["f3"])
    assert recording.channels == len(CHANNELS) - 3
    assert_explained(recording)
    assert all(text in caplog.text for text in ("'Fp1' is empty", "'Fp2' is flat", "VEOG"))


def test_fast_sampling_is_averaged_by_default_and_kept_or_thinned_under_the_preset(folder):
    times = np.arange(-10.0, 256.0)
    responses = activity(times) @ topographies(GAIN.transpose(0, 2, 1), MOMENTS)
    write_evoked_table(folder / "one_erp.tsv", times, CHANNELS, responses)
    averaged = recording_of(folder)
    assert (averaged.timing.first, averaged.timing.step, averaged.timing.samples) == (1.5, 4, 64)
    assert recording_of(folder, preset="toolbox").timing.step == 1
    thinned = recording_of(folder, preset="toolbox", downsample=4)
    assert_explained(thinned, np.arange(0.0, 256.0, 4))
    assert_allclose(thinned.timing.input_times, np.arange(4.0, 257.0, 4))


def test_the_studys_other_tables_are_not_taken_for_subjects(folder):
    (folder / "one_erp.tsv").rename(folder / "one.tsv")
    (folder / "participants.tsv").write_text("participant_id\none\n")
    subjects, _ = study_of(folder, evoked="{participant_id}.tsv").recorded_subjects()
    assert [subject.id for subject in subjects] == ["one"]


def test_a_late_window_keeps_the_stimulus_where_it_is(folder):
    study = study_of(folder, window=[100, 200])
    late, network = study.recorded_subjects()[0][0].runs[0], study.described_model().network
    assert_explained(late)
    part, whole = (
        source_signals(network, timing, late.design, network.prior_mean).signal
        for timing in (late.timing, SampleTimes(4.0, 4.0, 50))
    )
    assert_allclose(part, whole[:, 24:], atol=1e-12)


def test_conditions_are_chosen_graded_and_read_from_files_of_their_own(folder):
    for name, own in zip("cab", [*RESPONSES, -RESPONSES[0]], strict=True):
        write_evoked_table(folder / f"one_{name}.tsv", TIMES, CHANNELS, own[None], ["average"])
    model = {"modulating": {"slope": ["A1 -> A1"], "a": ["A1 -> STG"]}}
    model["effects"] = {"slope": {"a": 0.5, "b": 1}}
    files = {"evoked": "{participant_id}_{condition}.tsv", "model": model}
    assert recording_of(folder, conditions=[*"cab"], **files).design.tolist() == [
        [0, 0],
        [0.5, 1],
        [1, 0],
    ]
    swapped = recording_of(folder, conditions=["Deviant", "standard"])
    assert swapped.design.tolist() == [[1], [0]]
    assert_allclose(swapped.responses[::-1], recording_of(folder).responses)


def test_mnes_files_with_other_channel_types_bad_channels_and_a_projector(folder, mne):
    artefact = RANDOM.normal(size=len(CHANNELS))
    responses = RESPONSES + np.cos(TIMES)[:, None] * artefact
    responses = np.concatenate([responses, responses[..., :1]], axis=2)
    responses[..., 3] *= 50
    evokeds = as_evokeds(TIMES, [*CHANNELS, "EOG"], responses, types=[*["eeg"] * 12, "eog"])
    pattern = {
        "col_names": CHANNELS,
        "row_names": None,
        "data": artefact[None],
        "nrow": 1,
        "ncol": 12,
    }
    for one in evokeds:
        one.info["bads"] = ["F4"]
        one.add_proj([mne.Projection(data=pattern, desc="blink")])
    write_fif(folder / "one-ave.fif", evokeds)
    recording = recording_of(folder, evoked=FIF)
    assert (recording.channels, recording.conditions) == (11, CONDITIONS)
    assert_explained(recording)


def test_magnetometers_keep_their_common_signal_and_need_a_given_lead_field(folder, mne):
    write_fif(folder / "one-ave.fif", as_evokeds(TIMES, CHANNELS, RESPONSES, types="mag"))
    recording = recording_of(folder, evoked=FIF)
    assert_explained(recording)
    strengths = [
        np.linalg.svd(np.vstack([*x]))[1] for x in (recording.gain, GAIN.transpose(0, 2, 1))
    ]
    assert_allclose(strengths[0] / strengths[0][0], strengths[1] / strengths[1][0])
    with pytest.raises(InputError, match="MEG needs a forward solution"):
        recording_of(folder, evoked=FIF, lead_field=None, model={"positions": POSITIONS})


@pytest.mark.parametrize("taper", ["none", "stored", "by option"])
def test_spms_dcm_files_give_their_data_without_the_hann_window(folder, taper):
    times, drifts = TIMES[5:], cosines(len(TIMES) - 5)[:, :2]
    residual = np.eye(len(times)) - drifts @ drifts.T
    window = np.sin(np.pi * np.arange(1, len(times) + 1) / (len(times) + 1)) ** 2
    applied = residual if taper == "none" else residual * window @ residual
    cells = np.empty(2, dtype=object)
    cells[:] = [applied @ one[5:] for one in RESPONSES]
    names, codes = np.array(CHANNELS, dtype=object), np.array(CONDITIONS, dtype=object)
    data = {"y": cells, "pst": times, "name": names, "code": codes, "modality": "EEG"}
    data |= {"X0": drifts, "R": applied} if taper == "stored" else {}
    options = {"analysis": "ERP", "h": 2.0, "han": float(taper != "none")}
    savemat(folder / "DCM_one.mat", {"DCM": {"xY": data, "options": options}})
    recording = recording_of(folder, evoked="DCM_{participant_id}.mat")
    assert (recording.drifts, recording.conditions) == (2, CONDITIONS)
    assert_explained(recording)


def assert_same_fields(ours, theirs):
    """Up to the reference, the unit and the axes, within 2% of the field."""
    ours = (ours - ours.mean(axis=2, keepdims=True)).transpose(0, 2, 1)
    turn = np.linalg.lstsq(np.vstack([*ours]), np.vstack([*theirs]))[0]
    assert np.linalg.norm(ours @ turn - theirs) < 0.02 * np.linalg.norm(theirs)


def test_the_sphere_gives_the_reference_lead_fields_in_either_frame_and_any_unit(shared, mne):
    positions = {name: tuple(at) for name, at in PAPER_MODEL["positions"].items()}
    cap = spherical_lead_field("", read_montage("biosemi128"), positions)
    assert_same_fields(cap.gain, np.load(shared / "reference" / "erp" / "leadfield_128.npz")["G"])
    real = shared / "data" / "ketamine_mmn"
    for unit in 1, 0.1:
        places = {name: unit * at for name, at in read_montage(real / "electrodes.tsv").items()}
        template = spherical_lead_field("", places, positions)
        assert_same_fields(template.gain, np.load(real / "leadfield.npz")["G"][:5])


def test_a_forward_solution_the_files_own_electrodes_and_a_named_montage_agree(folder, mne):
    evokeds = [one.set_montage("biosemi32") for one in as_evokeds(TIMES, CHANNELS, RESPONSES)]
    write_fif(folder / "one-ave.fif", evokeds)
    points = np.array([[0, 0, 30], *reversed(POSITIONS.values())]) / 1000
    space = mne.setup_volume_source_space(pos={"rr": points, "nn": np.eye(3)})
    sphere = mne.make_sphere_model("auto", "auto", evokeds[0].info)
    forward = mne.make_forward_solution(evokeds[0].info, "fsaverage", space, sphere)
    mne.write_forward_solution(folder / "one-fwd.fif", forward)
    options = {"evoked": FIF, "model": {"positions": POSITIONS}}
    solved = recording_of(folder, lead_field="{participant_id}-fwd.fif", **options)
    for montage in None, "biosemi32":
        own = recording_of(folder, lead_field=None, montage=montage, **options)
        assert_allclose(np.abs(own.gain), np.abs(solved.gain), atol=2e-3)
    with pytest.raises(InputError, match=r"3 points for 2 sources"):
        recording_of(folder, evoked=FIF, lead_field="one-fwd.fif")
    with pytest.raises(InputError, match=r"nearest point is \d+ mm from 'STG'"):
        model = {"positions": POSITIONS | {"STG": [61, -32, 8]}}
        recording_of(folder, evoked=FIF, lead_field="one-fwd.fif", model=model)


def test_electrodes_with_the_nose_along_x_and_sources_outside_the_head_are_refused(mne):
    electrodes, positions = read_montage("biosemi32"), {"A1": (-42.0, -22.0, 7.0)}
    turned = {name: np.array([y, -x, z]) for name, (x, y, z) in electrodes.items()}
    with pytest.raises(InputError, match="cap: the electrodes' x must point to the right ear"):
        spherical_lead_field("cap", turned, positions)
    with pytest.raises(InputError, match=r"cap: the source 'A1' lies \d+ mm outside the brain"):
        spherical_lead_field("cap", electrodes, {"A1": (-142.0, -22.0, 7.0)})


def test_a_cap_with_numbered_electrodes_and_a_source_at_the_frontal_pole_are_accepted(mne, caplog):
    field = spherical_lead_field("", read_montage("GSN-HydroCel-129"), {"pole": (25.0, 66.0, 5.0)})
    assert np.isfinite(field.gain).all() and field.gain.shape == (1, 3, 129)
    assert "'pole' is moved inwards" in caplog.text


@pytest.mark.parametrize("rate", [512, 600.615])
def test_times_that_were_rounded_to_whole_milliseconds_give_the_true_step(folder, rate):
    times = np.arange(-51, 205) * 1000 / rate
    responses = activity(times) @ topographies(GAIN.transpose(0, 2, 1), MOMENTS)
    write_evoked_table(folder / "one_erp.tsv", times.round(), CHANNELS, responses)
    assert recording_of(folder).timing.step == pytest.approx(2000 / rate, rel=1e-3)


def test_a_difference_wave_is_not_taken_for_a_condition(folder):
    responses = np.concatenate([RESPONSES, np.diff(RESPONSES, axis=0)])
    write_evoked_table(folder / "one_erp.tsv", TIMES, CHANNELS, responses, [*CONDITIONS, "MMN"])
    with pytest.raises(InputError, match="as a difference wave does"):
        recording_of(folder)
    assert_explained(recording_of(folder, conditions=list(CONDITIONS)))


def test_tables_may_come_from_memory(folder):
    evoked, field = (
        pd.read_csv(folder / f"{one}.tsv", sep="\t") for one in ("one_erp", "lead_field")
    )
    data = {"evoked": {"one": evoked}, "lead_field": field}
    cohort = hugedcm.load({"subject_model": "erp", "data": data, "model": TWO_SOURCES})
    assert_explained(cohort.subjects[0].runs[0].recording)


def test_without_mne_tables_work_and_its_files_get_one_line_of_remedy(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne", None)
    assert_explained(recording_of(folder))
    for name in "one", "two":
        (folder / f"{name}-ave.fif").write_bytes(b"")
    with pytest.raises(InputError) as refusal:
        recording_of(folder, evoked=FIF)
    assert str(refusal.value).endswith("needs MNE-Python; run: pip install 'hugedcm[mne]'")
    assert len(refusal.value.problems) == 1


def without_line(number):
    return lambda lines: lines[:number] + lines[number + 1 :]


@pytest.mark.parametrize(
    ("edit", "options", "cause"),
    [
        (without_line(20), {}, "'standard' and 'deviant' are not sampled at the same times"),
        (lambda lines: [x for x in lines if "\t96\t" not in x], {}, "see the step after 92 ms"),
        (lambda lines: [*lines, lines[9]], {}, "line 142, column 'time': '12' comes twice"),
        (lambda lines: lines[:71], {}, "needs a condition 'deviant'"),
        (lambda lines: lines[:1] + lines[71:], {}, "needs another condition to differ from"),
        (lambda lines: [lines[0].replace("time", "t"), *lines[1:]], {}, "no column 'time'"),
        (
            lambda lines: [*lines[:-1], lines[-1].rpartition("\t")[0] + "\tn/a"],
            {},
            "'Cz' has missing",
        ),
        (
            lambda lines: [lines[0].replace("\t", "\tEEG ").replace("EEG t", "t"), *lines[1:]],
            {},
            "are not those of",
        ),
        (list, {"window": [0, 400]}, "runs from -20 to 256 ms, which does not cover"),
        (list, {"window": [0, 50]}, "must hold model.onset"),
        (list, {"conditions": ["standard", "devient"]}, "did you mean 'deviant'"),
        (list, {"downsample": 5}, "steps of 20 ms are too long"),
        (list, {"lead_field": None}, "has no channel 'A1'.*give 'model.positions'"),
    ],
)
def test_bad_data_are_refused_with_the_subject_the_file_and_the_cause(folder, edit, options, cause):
    path = folder / "one_erp.tsv"
    path.write_text("\n".join(edit(path.read_text().splitlines())) + "\n")
    with pytest.raises(InputError, match=rf"one: .*one_erp\.tsv.*{cause}"):
        check_study(study_of(folder, **options))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"window": [0, 0.25]}, "in milliseconds"),
        ({"model": {"onset": 0.06}}, "in milliseconds, not seconds"),
        ({"model": {"positions": {"A1": [0.04, 0, 0], "STG": [0.06, 0, 0]}}}, "not metres"),
        ({"model": {"positions": {"A1": [40, 0, 0]}}}, "source 'STG' is missing"),
        ({"model": {"forward": ["A1 -> SGT"]}}, "did you mean 'STG'"),
        ({"model": {"backward": []}}, "'STG -> A1' is not in 'forward', 'backward' or 'lateral'"),
        ({"model": {"lateral": ["A1 -> A1"]}}, "cannot connect to itself"),
        ({"model": {"sources": ["A1", "STG", "IFG"]}}, "lead_field.tsv: has no source 'IFG'"),
        ({"evoked": "one_erp.tsv"}, "needs {participant_id}"),
        ({"evoked": "{participant_id}.fif"}, "no file is like"),
        ({"bad_channels": ["Fp3"]}, "nobody has 'Fp3'"),
    ],
)
def test_bad_keys_are_refused_with_the_cause(folder, options, cause):
    with pytest.raises(InputError, match=cause):
        check_study(study_of(folder, **options))
