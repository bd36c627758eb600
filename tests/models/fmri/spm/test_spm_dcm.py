import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from spm_files import VERSIONS, cells, save, small_dcm, structs

from hugedcm.core.errors import InputError
from hugedcm.models.fmri.spm.dcm import read_dcm
from hugedcm.models.fmri.spm.gcm import GcmColumn, read_gcm
from hugedcm.models.fmri.spm.participants import ID_FIELDS, gcm_participants


@pytest.fixture
def read(tmp_path):
    def write_and_read(version="7", **changes):
        return read_dcm(save(tmp_path / "DCM_full.mat", version, DCM=small_dcm(**changes)))

    return write_and_read


@pytest.mark.parametrize(
    ("file", "subjects"),
    [
        ("DCM_sub-01.mat", ["01"]),
        ("DCM_sub-37.mat", ["37"]),
        ("GCM_filenames.mat", ["37", "01"]),
        ("GCM_three_subjects.mat", ["01", "02", "03"]),
    ],
)
def test_spms_estimated_dcms_give_spms_numbers(shared, caplog, file, subjects):
    path = shared / "reference/spm/mat" / file
    dcms = read_gcm(path) if file.startswith("GCM") else [read_dcm(path)]
    for dcm, subject in zip(dcms, subjects, strict=True):
        expected = np.load(shared / f"reference/spm/first_level/sub-{subject}.npz")
        structure, data, estimate = dcm.structure, dcm.data, dcm.estimate
        assert structure.region_names == data.region_names == ("lvF", "ldF", "rvF", "rdF")
        assert structure.input_names == data.input_names == ("Task", "Pictures", "Words")
        assert (structure.centre, structure.d.any()) == (True, False)
        assert (data.tr, data.dt, data.te) == (3.6, 0.225, 0.05)
        assert data.slice_times.tolist() == [3.375] * 4
        for key, found in {
            "a": structure.a,
            "b": np.moveaxis(structure.b, 0, 2),
            "c": structure.c,
            "y_raw": data.bold,
            "X0": data.confounds,
            "u": data.inputs,
            "Ep": estimate.posterior.mean,
            "Cp": estimate.posterior.covariance,
            "pE": estimate.prior.mean,
            "pC": estimate.prior.covariance,
        }.items():
            assert_allclose(found, expected[key], rtol=0, atol=1e-12, err_msg=key)
        means = dict(zip(estimate.names, estimate.posterior.mean, strict=True))
        assert means["A[lvF->ldF]"] == expected["A"][1, 0]
        assert means["B[Words:rdF->rdF]"] == expected["B"][3, 3, 2]
        assert means["C[Task->rvF]"] == expected["C"][2, 0]
        assert estimate.names[-3:] == ("transit[rdF]", "decay", "epsilon")
    assert not caplog.records


def test_matlabs_v73_dcm_of_one_region_is_stochastic_and_read_on_request(shared):
    path = shared / "data/spm_v73/DCM_HDM.mat"
    with pytest.raises(InputError, match="is a stochastic DCM"):
        read_dcm(path)
    dcm = read_dcm(path, ignore_variant=True)
    data = dcm.data
    assert (dcm.name, dcm.estimate) == ("DCM_HDM", None)
    assert (data.region_names, data.input_names) == (("V5",), ("Visual", "Motion", "Attention"))
    assert dcm.structure.b.tolist() == [[[False]], [[True]], [[True]]]
    assert dcm.structure.c.tolist() == [[True, False, False]]
    assert (data.tr, data.dt, data.te, data.slice_times) == (3.22, 0.20125, 0.04, [1.40875])
    assert (data.bold.shape, data.confounds.shape) == ((360, 1), (360, 19))
    assert_allclose(data.bold[[0, 1, -1], 0], [-0.31904902, -0.00314264, -1.91589193], atol=1e-8)
    assert data.inputs.shape == (5760, 3)
    assert data.inputs.sum(axis=0).tolist() == [3219, 2576, 1288]
    assert (data.inputs != 0).argmax(axis=0).tolist() == [160, 160, 160]


@pytest.mark.parametrize("version", VERSIONS)
def test_masks_are_indexed_gate_to_from(read, version):
    d = np.zeros((2, 2, 2))
    d[0, 1, 1] = 1
    structure = read(version, a=np.array([[0, 0], [1, 0]]), d=d).structure
    assert structure.a.tolist() == [[True, False], [True, True]]
    assert np.argwhere(structure.b).tolist() == [[1, 1, 0]]
    assert np.argwhere(structure.d).tolist() == [[1, 0, 1]]


@pytest.mark.parametrize("version", VERSIONS)
def test_one_region_and_one_input_keep_their_axes(read, version):
    inputs = {"u": np.ones((40, 1)), "dt": 0.5, "name": "photic"}
    series = {"y": np.arange(10.0)[:, None], "dt": 2.0, "name": cells(["V1"])}
    dcm = read(version, a=1, b=1, c=1, d=np.zeros((1, 1, 0)), U=inputs, Y=series, delays=1.0)
    assert (dcm.structure.b.shape, dcm.structure.c.shape) == ((1, 1, 1), (1, 1))
    assert (dcm.data.bold.shape, dcm.data.inputs.shape) == ((10, 1), (40, 1))
    assert dcm.data.input_names == ("photic",)


def test_a_b_without_its_last_slice_is_padded(read):
    assert np.argwhere(read(b=np.array([[0, 0], [1, 0]])).structure.b).tolist() == [[0, 1, 0]]


def test_an_old_file_without_optional_fields(read):
    dcm = read(d=None, options=None, TE=None, delays=None)
    assert (dcm.data.te, dcm.data.slice_times, dcm.structure.centre) == (None, None, False)
    assert_array_equal(dcm.data.confounds, np.ones((10, 1)), strict=True)
    assert dcm.structure.d.shape == (2, 2, 2)


@pytest.mark.parametrize(("delay", "time"), [(0, 0), (0.5, 0), (1.2, 0.5), (1.25, 1), (2, 1.5)])
def test_a_delay_samples_one_bin_earlier(read, delay, time):
    assert read(delays=delay).data.slice_times.tolist() == [time, time]


def test_slips_that_have_one_reading_are_mended_with_a_warning(read, caplog):
    inputs = np.arange(144.0).reshape(72, 2)
    data = read(TE=30, U__u=inputs).data
    assert data.te == 0.03
    assert_array_equal(data.inputs, inputs[32:])
    assert "milliseconds" in caplog.text
    assert "32 bins longer" in caplog.text


@pytest.mark.parametrize("stored_scale", [0.25, 1.0], ids=["once", "twice"])
def test_estimation_is_undone_with_the_vois(read, stored_scale):
    original = small_dcm()["Y"]["y"] + 100
    vois = structs({"u": original[:, :1]}, {"u": original[:, 1:]})
    data = read(Y__y=(original - original.mean(axis=0)) / 4, Y__scale=stored_scale, xY=vois).data
    assert_array_equal(data.bold, original)


def test_vois_that_do_not_match_simulated_data_are_ignored(read):
    stale = structs({"u": np.arange(10.0)[:, None]}, {"u": np.ones((10, 1))})
    assert_array_equal(read(Y__scale=0.5, xY=stale).data.bold, 2 * small_dcm()["Y"]["y"])


def test_repeated_empty_and_absent_names_are_numbered(read, caplog):
    data = read(Y__name=cells(["V1", "V1 "]), U__name=cells(["", cells(["input1"])])).data
    assert (data.region_names, data.input_names) == (("V1", "V1_2"), ("input1_1", "input1"))
    assert "region 2 repeats the name 'V1'" in caplog.text
    assert read(Y__name=None).data.region_names == ("region1", "region2")
    vois = structs({"name": "left"}, {"name": "right"})
    assert read(Y__name=None, xY=vois).data.region_names == ("left", "right")


@pytest.mark.parametrize(
    ("file", "name", "expected"),
    [
        ("DCM_sub-01_task-x.mat", "DCM_sub-99", "sub-01"),
        ("sub-ctl07/ses-1/glm/DCM_full.mat", "DCM_sub-99", "sub-ctl07"),
        ("Subject_3/DCM_m2.mat", "", "Subject_3"),
        ("DCM_s07.mat", "", "s07"),
        ("DCM_full.mat", "DCM_sub-12", "sub-12"),
        ("subcortical/DCM_sess01_s1.mat", "", None),
    ],
)
def test_participant_is_guessed_from_the_path_before_the_name(tmp_path, file, name, expected):
    save(tmp_path / file, DCM=small_dcm(name=name))
    gcm = GcmColumn(save(tmp_path / "GCM.mat", GCM=cells([file])), ID_FIELDS)
    assert gcm_participants(gcm, None) == [expected or "sub-01"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"options__two_state": 1}, "is a two-state DCM"),
        ({"options__stochastic": 1}, "is a stochastic DCM"),
        ({"options__induced": 1, "options__stochastic": 1}, "is a spectral DCM"),
        ({"options__analysis": "CSD"}, "is a spectral DCM"),
        ({"M": {"IS": "spm_csd_fmri_mtf"}}, "is a spectral DCM"),
        ({"a": None, "Sname": cells(["A1"]), "options__analysis": "CSD"}, "is a DCM for M/EEG"),
        ({"a": None}, r"DCM\.a is missing"),
        ({"a": np.ones((2, 3))}, "should be square"),
        ({"b": np.ones((2, 2, 3))}, "b is 2 x 2 x 3, but .* need 2 x 2 x 2"),
        ({"c": np.ones((2, 1))}, "c is 2 x 1, but .* need 2 x 2"),
        ({"U": None}, "at least one input"),
        ({"U__dt": 2.0}, "lasts 80 s, but 10 scans of 2 s last 20 s"),
        ({"Y__dt": 0}, r"Y\.dt should be a positive time"),
        ({"Y__y": np.ones((2, 10))}, r"Y\.y is 2 x 10"),
        ({"Y__y": np.full((10, 2), np.nan)}, r"Y\.y\(1,1\) is NaN"),
        ({"Y__X0": np.ones((9, 1))}, "9 x 1, but there are 10 scans"),
        ({"Y__name": cells(["V1"])}, r"1 name\(s\) for 2 region"),
        ({"delays": 1000.0}, "between 0 and the TR"),
    ],
)
def test_other_models_and_faulty_fields_are_refused_by_name(read, changes, cause):
    with pytest.raises(InputError, match=rf"DCM_full\.mat: .*{cause}"):
        read(**changes)


def spm8_estimate():
    """Decay by region, variances in a struct, and rates on the diagonal."""
    masks = small_dcm()
    free = {field.upper(): masks[field] * 1.0 for field in "abcd"}
    free |= {"transit": np.ones((2, 1)), "decay": np.ones((2, 1)), "epsilon": np.ones((1, 1))}
    means = {field: values * (index + 1) for index, (field, values) in enumerate(free.items())}
    return {
        "M": {"pE": {name: 0 * on for name, on in free.items()} | {"A": -np.eye(2)}, "pC": free},
        "Ep": means,
        "Cp": scipy.sparse.diags_array(np.arange(1.0, 22), format="csc"),
    }


@pytest.mark.parametrize(("version", "order"), [("5", list), ("7.3", list), ("7.3", sorted)])
def test_an_spm8_estimate_even_with_its_field_order_lost(read, caplog, version, order):
    fields = spm8_estimate()
    estimate = read(version, **fields | {"Ep": dict(order(fields["Ep"].items()))}).estimate
    assert estimate.names == (
        *("A[V1->V1]", "A[V1->V5]", "A[V5->V5]", "B[attention:V1->V5]", "C[photic->V1]"),
        *("transit[V1]", "transit[V5]", "decay[V1]", "decay[V5]", "epsilon"),
    )
    assert estimate.posterior.mean.tolist() == [1, 1, 1, 2, 3, 5, 5, 6, 6, 7]
    assert np.diag(estimate.posterior.covariance).tolist() == [1, 2, 4, 10, 13, 17, 18, 19, 20, 21]
    assert "rates in Hz" in caplog.text


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"Ep": np.ones((21, 1))}, "SPM5 and early SPM8"),
        ({"Cp": np.eye(20)}, "20 x 20, but Ep has 21 entries"),
        ({"Cp": np.full((21, 21), np.nan)}, "NaN"),
    ],
)
def test_an_unusable_estimate_leaves_the_data_usable(read, caplog, changes, cause):
    dcm = read(**spm8_estimate() | changes)
    assert (dcm.estimate, dcm.data.bold.shape) == (None, (10, 2))
    assert cause in caplog.text
