import nibabel as nib
import numpy as np
import pytest
from images import AFFINE, SHAPE, noisy_run, save

from hugedcm.core.errors import InputError
from hugedcm.io.images.nifti import open_run

DATA = noisy_run()


def read_all(path):
    run = open_run(path)
    return run.scaled(np.column_stack(list(run.stream()))).reshape((*run.shape, -1), order="F")


def with_header(path, **fields):
    """A run whose header is overwritten on disk, where nibabel cannot correct it."""
    content = save(path, DATA).read_bytes()
    header = nib.Nifti1Header(content[:348])
    for name, value in fields.items():
        header[name] = value
    path.write_bytes(header.binaryblock + content[348:])
    return path


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("run.nii", nib.Nifti1Image),
        ("run.nii.gz", nib.Nifti1Image),
        ("RUN.NII.GZ", nib.Nifti1Image),
        ("run.nii.gz", nib.Nifti2Image),
        ("run.hdr", nib.Nifti1Pair),
        ("run.img", nib.Nifti2Pair),
        ("run.img.gz", nib.Nifti1Pair),
        ("run.img", nib.Spm2AnalyzeImage),
    ],
)
def test_every_container_gives_the_same_voxels_and_geometry(tmp_path, caplog, name, kind):
    path = tmp_path / name
    kind(DATA, AFFINE).to_filename(path)
    header = open_run(path)
    assert (header.volumes, header.shape) == (12, SHAPE)
    np.testing.assert_array_equal(header.affine, AFFINE)
    np.testing.assert_array_equal(read_all(path), DATA)
    assert not caplog.records


def test_big_endian_scaled_integers_are_right_to_half_a_step(tmp_path):
    header = nib.Nifti1Header(endianness=">")
    header.set_data_dtype(np.int16)
    nib.Nifti1Image(DATA, AFFINE, header).to_filename(tmp_path / "run.nii")
    run = open_run(tmp_path / "run.nii")
    assert run.dtype == ">i2"
    assert 0 < run.resolution < 0.01
    np.testing.assert_allclose(read_all(run.path), DATA, rtol=0, atol=0.51 * run.resolution)


def test_scans_on_the_fifth_axis_are_a_run(tmp_path):
    np.testing.assert_array_equal(read_all(save(tmp_path / "r.nii", DATA[..., None, :])), DATA)


@pytest.mark.parametrize(
    ("step", "unit", "tr"),
    [
        (2.4, 8, 2.4),
        (1, 8, 1),
        (720, 16, 0.72),
        (2e6, 24, 2),
        (2.5, 0, 2.5),
        (1, 0, None),
        (0, 8, None),
        (1500, 8, None),
        (2, 16, None),
        (2, 32, None),
        (np.nan, 8, None),
    ],
)
def test_tr_honours_the_unit_and_is_none_if_implausible(tmp_path, step, unit, tr):
    path = with_header(tmp_path / "r.nii", pixdim=[1, 3, 3, 3, step, 1, 1, 1], xyzt_units=2 + unit)
    assert open_run(path).tr == tr


@pytest.mark.parametrize("stored_per_mm", [1e-3, 1])
def test_metres_become_millimetres_unless_the_label_is_absurd(tmp_path, stored_per_mm):
    rows = dict(zip(("srow_x", "srow_y", "srow_z"), AFFINE[:3] * stored_per_mm, strict=True))
    header = open_run(with_header(tmp_path / "r.nii", xyzt_units=1, **rows))
    np.testing.assert_allclose(header.affine, AFFINE, rtol=2**-23)


@pytest.mark.parametrize(
    ("fields", "warning"),
    [
        ({"sform_code": 0, "qform_code": 0}, "gives no orientation"),
        ({"qform_code": 1, "pixdim": [-1, 3, 3, 3, 2, 1, 1, 1]}, "disagree on left and right"),
    ],
)
def test_doubtful_left_and_right_are_reported(tmp_path, caplog, fields, warning):
    open_run(with_header(tmp_path / "r.nii", **fields))
    assert warning in caplog.text


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"dim": [3, *SHAPE, 1, 1, 1, 1]}, "single volume"),
        ({"dim": [4, *SHAPE, 1, 1, 1, 1]}, "single volume"),
        ({"dim": [5, *SHAPE, 4, 3, 1, 1]}, "not that of a 3-D or 4-D image"),
        ({"dim": [4, *SHAPE, 0, 1, 1, 1]}, "not that of a 3-D or 4-D image"),
        ({"dim": [4, 30000, 30000, 30000, 2, 1, 1, 1]}, "the limits are"),
        ({"dim": [4, *SHAPE, 13, 1, 1, 1]}, "holds 12 of 13 volumes"),
        ({"datatype": 32}, "complex"),
        ({"datatype": 77}, "damaged"),
        ({"srow_x": 0}, "not invertible"),
        ({"srow_x": np.nan}, "not invertible"),
    ],
)
def test_unusable_headers_are_refused_with_the_cause(tmp_path, fields, message):
    with pytest.raises(InputError, match=rf"r\.nii: .*{message}"):
        open_run(with_header(tmp_path / "r.nii", **fields))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: content[: len(content) // 2], "cut short"),
        (lambda content: content[:-8] + bytes(4) + content[-4:], "damaged"),
        (lambda content: content[:9000] + bytes(50) + content[9050:], "damaged|cut short"),
        (lambda content: b"", "not a NIfTI image"),
        (lambda content: b"version https://git-lfs\n", "not a NIfTI image"),
    ],
    ids=["truncated", "checksum", "overwritten", "empty", "text"],
)
def test_damaged_gzip_is_never_read_as_data(tmp_path, damage, message):
    path = save(tmp_path / "run.nii.gz", DATA)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=message):
        read_all(path)


def test_header_without_its_img_names_the_missing_file(tmp_path):
    save(tmp_path / "run.hdr", DATA, kind=nib.Nifti1Pair)
    (tmp_path / "run.img").unlink()
    with pytest.raises(InputError, match=r"run\.img: no such file"):
        open_run(tmp_path / "run.hdr")


def test_broken_link_suggests_fetching_the_content(tmp_path):
    (tmp_path / "run.nii.gz").symlink_to(tmp_path / "annex")
    with pytest.raises(InputError, match="datalad get"):
        open_run(tmp_path / "run.nii.gz")
