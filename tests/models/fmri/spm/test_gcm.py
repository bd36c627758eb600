import numpy as np
import pytest
from numpy.testing import assert_array_equal
from spm_files import VERSIONS, cells, save, small_dcm, structs

from hugedcm.core.errors import InputError
from hugedcm.models.fmri.spm.gcm import GcmColumn, read_gcm
from hugedcm.models.fmri.spm.participants import ID_FIELDS, gcm_participants


def gcm_files(path):
    gcm = GcmColumn(path, ())
    return list(filter(None, map(gcm.file, range(len(gcm)))))


def assert_seeds(dcms, seeds):
    assert_array_equal([dcm.data.bold for dcm in dcms], [small_dcm(n)["Y"]["y"] for n in seeds])


def test_templates_have_masks_but_neither_names_nor_data(shared):
    path = shared / "data/semantic_laterality/spm/GCM_templates.mat"
    templates = [dcm for column in range(28) for dcm in read_gcm(path, column)]
    full, null = templates[0], templates[27]
    assert (full.name, null.name) == ("Task: Both, Dorsoventral: Both, Hemi: Both", "Task: None")
    assert (full.data, full.estimate, full.structure.region_names) == (None, None, None)
    assert_array_equal(full.structure.a, 1 - np.eye(4)[::-1])
    assert_array_equal(full.structure.b, [np.zeros((4, 4)), np.eye(4), np.eye(4)])
    assert not null.structure.b.any()
    assert len({dcm.structure.b.tobytes() for dcm in templates}) == 28


def test_files_of_spms_own_gcms(shared):
    folder = shared / "reference/spm/mat"
    expected = [folder / "DCM_sub-37.mat", folder / "DCM_sub-01.mat"]
    assert gcm_files(folder / "GCM_filenames.mat") == expected
    assert gcm_files(folder / "GCM_three_subjects.mat") == []


@pytest.mark.parametrize("version", VERSIONS)
def test_a_column_is_one_model_of_every_subject(tmp_path, version):
    rows = [[small_dcm(n, name=f"DCM_sub-0{n}_{model}") for model in "ab"] for n in (1, 2, 3)]
    path = save(tmp_path / "GCM.mat", version, GCM=cells(*rows))
    dcms = read_gcm(path, column=1)
    assert_seeds(dcms, [1, 2, 3])
    last = dcms[2]
    assert (last.source, last.name) == (f"{path}, row 3", "DCM_sub-03_b")
    with pytest.raises(InputError, match="GCM is 3 x 2, so it has no model 3"):
        read_gcm(path, column=2)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(
    ("gcm", "seeds"),
    [
        pytest.param(cells([small_dcm(1)]), [1], id="one subject"),
        pytest.param(cells([small_dcm(1), small_dcm(1, b=None)]), [1], id="a row of models"),
        pytest.param(cells([small_dcm(1), small_dcm(2)]), [1, 2], id="a row of subjects"),
        pytest.param(structs(small_dcm(1), small_dcm(2)).T, [1, 2], id="a struct array"),
        pytest.param(cells([{"DCM": small_dcm(1)}], [small_dcm(2)]), [1, 2], id="from load"),
    ],
)
def test_shapes_that_scripts_give_a_gcm(tmp_path, version, gcm, seeds):
    assert_seeds(read_gcm(save(tmp_path / "GCM.mat", version, GCM=gcm)), seeds)


@pytest.mark.parametrize("version", ["7", "7.3"])
@pytest.mark.parametrize("gcm_folder", [".", "analyses"])
@pytest.mark.parametrize(
    "pattern",
    [
        "GLM/{}/DCM_full.mat",
        "GLM/{}/DCM_full",
        r"..\GLM\{}\DCM_full.mat",
        "/data/someone/study/GLM/{}/DCM_full.mat",
        r"C:\Users\Zoë\My study\GLM\{}\DCM_full.mat",
        r"\\server\share\GLM\{}\DCM_full.mat",
    ],
)
def test_names_from_any_machine_are_found_by_their_ending(tmp_path, version, gcm_folder, pattern):
    root, subjects = tmp_path / "project", ["sub-01", "sub-02"]
    files = [
        save(root / "GLM" / subject / "DCM_full.mat", DCM=small_dcm(seed))
        for seed, subject in enumerate(subjects)
    ]
    names = cells(*([pattern.format(subject)] for subject in subjects))
    path = save(root / gcm_folder / "GCM.mat", version, GCM=names)
    assert [file.resolve() for file in gcm_files(path)] == [file.resolve() for file in files]
    dcms = read_gcm(path)
    assert_seeds(dcms, [0, 1])
    assert gcm_participants(GcmColumn(path, ID_FIELDS), None) == subjects


def test_a_row_of_file_names_may_be_subjects(tmp_path, caplog):
    files = [save(tmp_path / f"DCM_{seed}.mat", DCM=small_dcm(seed)) for seed in range(3)]
    path = save(tmp_path / "GCM.mat", GCM=cells([str(file) for file in files]))
    assert gcm_files(path) == files
    assert_seeds(read_gcm(path), range(3))
    assert "is read as subjects" in caplog.text


def test_a_stray_file_does_not_stand_in_for_a_missing_subject(tmp_path):
    save(tmp_path / "sub-01/DCM.mat", DCM=small_dcm())
    save(tmp_path / "DCM.mat", DCM=small_dcm())
    path = save(tmp_path / "GCM.mat", GCM=cells(["/old/sub-01/DCM.mat"], ["/old/sub-02/DCM.mat"]))
    with pytest.raises(InputError, match=r"row 2: /old/sub-02/DCM\.mat is not there"):
        gcm_files(path)


def test_an_ending_that_fits_two_files_is_refused(tmp_path):
    save(tmp_path / "DCM_1.mat", DCM=small_dcm(1))
    save(tmp_path / "group/DCM_1.mat", DCM=small_dcm(2))
    with pytest.raises(InputError, match="could be either"):
        read_gcm(save(tmp_path / "group/GCM.mat", GCM=cells(["/old/DCM_1.mat"])))


def test_the_problems_of_all_rows_are_reported_together(tmp_path):
    rows = [np.zeros((0, 0))], [small_dcm()], [small_dcm(options__two_state=1)], ["gone.mat"]
    with pytest.raises(InputError) as raised:
        read_gcm(save(tmp_path / "GCM.mat", GCM=cells(*rows)))
    empty, two_state, gone = raised.value.problems
    assert "row 1: holds neither a DCM struct nor a file name" in empty
    assert "row 3: is a two-state DCM" in two_state
    assert "row 4: gone.mat is not there" in gone


@pytest.mark.parametrize("gcm", [np.ones((2, 1)), np.empty((0, 0), object)])
def test_a_gcm_without_cells_is_refused(tmp_path, gcm):
    with pytest.raises(InputError, match="subjects x models cell array"):
        read_gcm(save(tmp_path / "GCM.mat", GCM=gcm))
