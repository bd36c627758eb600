import tracemalloc

import nibabel as nib
import numpy as np
import pytest
from images import AFFINE, SPHERE, block, noisy_run, save
from nilearn.maskers import NiftiLabelsMasker, NiftiSpheresMasker
from scipy.io import loadmat

from hugedcm.core.errors import InputError
from hugedcm.io.images.extraction import extract
from hugedcm.io.images.nifti import open_run
from hugedcm.io.images.roi_keys import Roi


def series_of(extraction):
    return np.column_stack([region.series for region in extraction.regions.values()])


def test_voxel_series_of_the_spm_tutorial_give_its_eigenvariates(shared, tmp_path):
    files = sorted((shared / "data/semantic_laterality/spm").glob("GLM/*/VOI_*.mat"))
    assert len(files) == 240
    drift = np.linspace(-1, 1, 99)[:, None]  # With "auto", as a study has it by default.
    for file in files:
        voi = loadmat(file, simplify_cells=True)["xY"]
        points = voi["XYZmm"].T.astype(float)
        corner = points.min(axis=0)
        where = tuple(np.rint((points - corner) / 2).astype(int).T)
        data = np.zeros((*np.max(where, axis=1) + 1, 198), np.float32)
        data[where] = voi["y"].T
        affine = nib.affines.from_matvec(2 * np.eye(3), corner)
        rois = {"voi": Roi(center=list(voi["xyz"]), radius=voi["spec"])}
        halves = (save(tmp_path / "run.nii", half, affine) for half in np.split(data, 2, axis=-1))
        runs = [extract(half, rois, "auto", drift=drift).regions["voi"].series for half in halves]
        np.testing.assert_allclose(np.concatenate(runs), voi["u"], rtol=0, atol=1e-5, err_msg=file)


def test_sphere_means_agree_with_nilearn(tmp_path):
    bold = save(tmp_path / "run.nii", noisy_run(), axes="LAS")
    centers = [[-6, -6, 0], [7.3, 5.1, 6.4]]
    rois = {str(center): Roi(center=center, radius=6) for center in centers}
    expected = NiftiSpheresMasker(centers, radius=6, standardize=None).fit_transform(bold)
    np.testing.assert_allclose(series_of(extract(bold, rois, "mean")), expected, rtol=1e-12)


def test_means_of_an_atlas_and_a_mask_on_another_grid_agree_with_nilearn(tmp_path):
    bold = save(tmp_path / "run.nii", noisy_run())
    labels = np.random.default_rng(3).integers(3, size=(18, 18, 16)).astype(np.int16)
    affine = nib.affines.from_matvec(np.diag([-2.0, 2, 2]), [16.3, -18.3, -12.3])
    atlas = save(tmp_path / "atlas.nii", labels, affine)
    mask = save(tmp_path / "mask.nii", (labels == 2).astype(np.uint8), affine)
    rois = {"one": Roi(atlas=str(atlas), label=1), "two": Roi(mask=str(mask))}
    expected = NiftiLabelsMasker(atlas, standardize=None).fit_transform(bold)
    np.testing.assert_allclose(series_of(extract(bold, rois, "mean")), expected, rtol=1e-12)


@pytest.mark.parametrize("axes", ["LAS", "PIL"])
def test_storage_order_of_the_run_does_not_change_the_series(tmp_path, axes):
    rois = {"V1": SPHERE, "V5": Roi(mask=str(save(tmp_path / "mask.nii", block())))}
    plain = extract(save(tmp_path / "plain.nii", noisy_run()), rois)
    turned = extract(save(tmp_path / "turned.nii", noisy_run(), axes=axes), rois)
    np.testing.assert_allclose(series_of(turned), series_of(plain), rtol=0, atol=1e-10)
    np.testing.assert_allclose(turned.regions["V5"].center, [-7.5, -6, 7.5])


def test_level_and_mean_image_of_scaled_integers_are_in_real_units(tmp_path):
    bold = save(tmp_path / "run.nii.gz", noisy_run(), dtype=np.int16)
    data = nib.load(bold).get_fdata()
    result = extract(bold, {"V1": Roi(mask=str(save(tmp_path / "mask.nii", block())))})
    assert result.regions["V1"].level == pytest.approx(data[block() > 0].mean(), rel=1e-12)
    np.testing.assert_allclose(result.mean_image, data.mean(axis=-1), rtol=1e-12)
    np.testing.assert_array_equal(result.affine, AFFINE)


@pytest.mark.filterwarnings("error")
def test_non_finite_and_constant_voxels_are_dropped_and_counted(tmp_path):
    data, kept = noisy_run(), block() > 0
    data[1, 2, 5, 7], data[1, 2, 6, :2], data[1, 3, 5] = np.nan, [np.inf, -np.inf], np.nan
    data[2, 2, 5], data[2, 2, 6] = 0, 900
    kept[1:3, 2], kept[1, 3, 5] = False, False
    rois = {"V1": Roi(mask=str(save(tmp_path / "mask.nii", block())))}
    region = extract(save(tmp_path / "run.nii", data), rois, "mean").regions["V1"]
    assert (len(region.voxels), region.non_finite, region.constant) == (7, 3, 2)
    np.testing.assert_allclose(region.series, data[kept].mean(axis=0), rtol=1e-12)


def test_regions_without_signal_are_all_named(tmp_path):
    bold = save(tmp_path / "run.nii", noisy_run() * block()[..., None])
    with pytest.raises(InputError, match=r"(?s)'V1': is empty.* 7 are constant.*'V2': is empty"):
        extract(bold, {"V1": SPHERE, "V2": Roi(center=[9, 9, 0], radius=3)})


def test_eigenvariate_that_follows_drift_is_reported_until_drift_is_a_confound(tmp_path, caplog):
    drift = np.linspace(-100, 100, 12)
    edge = np.sign(np.arange(9) - 5)[:, None, None, None]
    bold = save(tmp_path / "run.nii", noisy_run() + edge * drift)
    extract(bold, {"V1": SPHERE}, confounds=drift[:, None])
    assert not caplog.records
    extract(bold, {"V1": SPHERE})
    assert "region 'V1': the eigenvariate correlates only" in caplog.text
    with pytest.raises(InputError, match="12 scans, but its confounds have 11 rows"):
        extract(bold, {"V1": SPHERE}, confounds=drift[1:, None])


def test_memory_is_a_few_volumes_rather_than_the_run(tmp_path):
    data = noisy_run(scans=200, shape=(30, 30, 30)).astype(np.float32)
    bold = save(tmp_path / "run.nii", data)
    tracemalloc.start()
    extract(bold, {"V1": SPHERE})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < data.nbytes / 8


@pytest.mark.parametrize(
    ("run", "atlas", "scans", "tr"),
    [
        ("real_data_vol_4_regions_BOLD", "real_data_vol_4_regions_mask", 128, 1),
        ("subj0_bold_session0", "subj0_parcellation", 125, None),
    ],
)
def test_real_localizer_runs_give_their_labels_means(shared, run, atlas, scans, tr):
    bold, atlas = (shared / f"data/pyhrf_localizer/{name}.nii.gz" for name in (run, atlas))
    header = open_run(bold)
    assert (header.volumes, header.tr) == (scans, tr)
    rois = {str(label): Roi(atlas=str(atlas), label=label) for label in (1, 2)}
    data, labels = (np.asarray(nib.load(path).dataobj) for path in (bold, atlas))
    for label, region in extract(bold, rois, "mean").regions.items():
        expected = data[labels == int(label)].mean(axis=0, dtype=float)
        np.testing.assert_allclose(region.series, expected, rtol=1e-12)
