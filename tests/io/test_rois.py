import nibabel as nib
import numpy as np
import pytest
from images import AFFINE, SHAPE, SPHERE, block, noisy_run, save
from pydantic import ValidationError

from hugedcm.core.errors import InputError
from hugedcm.io.images.nifti import open_run
from hugedcm.io.images.roi_keys import Roi
from hugedcm.io.images.rois import place_rois

BLOCK = set(map(tuple, np.argwhere(block())))


@pytest.fixture
def bold(tmp_path):
    return save(tmp_path / "run.nii.gz", noisy_run())


@pytest.fixture
def image(tmp_path):
    names = (tmp_path / f"image{number}.nii" for number in range(9))
    return lambda data, *args, **options: str(save(next(names), data, *args, **options))


def place(bold, **keys):
    return place_rois(open_run(bold), {"V1": Roi(**keys)})["V1"]


def voxels(bold, **keys):
    return set(map(tuple, place(bold, **keys).voxels))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "exactly one"),
        ({"mask": "m", "center": [0, 0, 0], "radius": 4}, "exactly one"),
        ({"atlas": "a"}, "'atlas' needs 'label'"),
        ({"mask": "m", "label": 2}, "'label' needs 'atlas'"),
        ({"center": [0, 0, 0]}, "'center' needs 'radius'"),
        ({"centre": [0, 0, 0], "radius": 4}, "did you mean 'center'"),
        ({"mask": "m", "threshold": 0}, "'threshold' needs 'statistic'"),
        ({"mask": "m", "statistic": "t"}, "'threshold' or 'peak_within'"),
        ({"mask": "m", "statistic": "t", "peak_within": 8}, "'peak_within' needs 'center'"),
    ],
)
def test_incomplete_or_mixed_definitions_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        Roi(**keys)


def test_mapping_paths_changes_every_path_and_nothing_else():
    roi = Roi(atlas="a", label=3, brain_mask="b", statistic="t", threshold=2)
    assert roi.paths() == ["a", "b", "t"]
    assert roi.map_paths(str.upper) == Roi(
        atlas="A", label=[3], brain_mask="B", statistic="T", threshold=2
    )


@pytest.mark.parametrize("axes", ["RAS", "LAS", "LPI", "SRP", "AIL"])
def test_mask_with_flipped_and_permuted_axes_picks_the_same_voxels(bold, image, axes):
    assert voxels(bold, mask=image(block(), axes=axes)) == BLOCK


def test_mask_on_a_finer_grid_picks_the_same_voxels(bold, image):
    fine = np.kron(block(), np.ones((3, 3, 3), np.uint8))
    affine = nib.affines.from_matvec(np.eye(3), AFFINE[:3, 3] - 1)
    assert voxels(bold, mask=image(fine, affine)) == BLOCK


@pytest.mark.parametrize("axes", ["RAS", "LPI"])
def test_ties_between_mask_voxels_do_not_depend_on_storage_order(bold, image, axes):
    half_a_voxel_on = AFFINE @ nib.affines.from_matvec(np.eye(3), [0.5] * 3)
    assert voxels(bold, mask=image(block(), half_a_voxel_on, axes=axes)) == BLOCK


def test_nan_in_a_mask_is_outside(bold, image):
    assert voxels(bold, mask=image(np.where(block(), 1, np.nan))) == BLOCK


def test_four_dimensional_mask_needs_a_single_volume(bold, image):
    assert voxels(bold, mask=image(block()[..., None])) == BLOCK
    with pytest.raises(InputError, match="has 2 volumes"):
        place(bold, mask=image(np.stack([block()] * 2, axis=-1)))


@pytest.mark.parametrize("dtype", [np.int16, np.uint8])
def test_rounding_of_scaled_integers_changes_neither_zero_nor_labels(bold, image, dtype):
    atlas = block(7, float)
    atlas[8, 9, 7], atlas[8, 9, 6] = 47, -3
    path = image(atlas, dtype=dtype)
    assert voxels(bold, atlas=path, label=7) == BLOCK
    assert voxels(bold, mask=path) == BLOCK | {(8, 9, 7), (8, 9, 6)}


def test_float_atlas_joins_listed_labels_and_skips_interpolated_values(bold, image, caplog):
    atlas = block(2.9999998, np.float32)
    atlas[0, 0, :3] = 5, 4, 3.3
    assert voxels(bold, atlas=image(atlas), label=[3, 5]) == BLOCK | {(0, 0, 0)}
    assert "1 voxels are not whole numbers" in caplog.text


def test_atlas_given_as_a_mask_is_reported(bold, image, caplog):
    place(bold, mask=image(block() * np.arange(8, dtype=np.uint8)))
    assert "values from 5 to 6" in caplog.text


def test_voxels_exactly_on_the_sphere_are_inside(bold):
    assert len(voxels(bold, center=[0, 0, 0], radius=3)) == 7


def test_sphere_smaller_than_a_voxel_takes_the_one_it_lies_in(bold):
    assert voxels(bold, center=[1, 1, 2], radius=0.5) == {(4, 5, 4)}


def test_sphere_at_a_corner_does_not_wrap_around(bold):
    assert voxels(bold, center=[-12, -15, -9], radius=3) == {
        (0, 0, 0),
        (1, 0, 0),
        (0, 1, 0),
        (0, 0, 1),
    }


def test_sphere_on_an_oblique_anisotropic_grid_matches_brute_force(tmp_path):
    rotation = nib.eulerangles.euler2mat(0.5, -0.3, 0.8)
    affine = nib.affines.from_matvec(rotation * [2, 3, 4], [5, -7, 1])
    center = nib.affines.apply_affine(affine, [4.2, 4.4, 3.1])
    everywhere = np.argwhere(np.ones(SHAPE))
    near = np.linalg.norm(nib.affines.apply_affine(affine, everywhere) - center, axis=1) <= 7
    bold = save(tmp_path / "run.nii", noisy_run(), affine)
    assert voxels(bold, center=list(center), radius=7) == set(map(tuple, everywhere[near]))


def test_brain_mask_and_threshold_both_restrict(bold, image):
    height = np.indices(SHAPE)[2].astype(float)
    found = voxels(
        bold,
        center=[0, 0, 0],
        radius=100,
        brain_mask=image(block(), axes="LAS"),
        statistic=image(height),
        threshold=5,
    )
    assert found == {voxel for voxel in BLOCK if voxel[2] == 6}


def test_sphere_moves_to_the_highest_peak_in_reach_and_in_the_brain(bold, image):
    statistic, brain = np.full(SHAPE, np.nan), np.ones(SHAPE, np.uint8)
    statistic[4, 5, 3], statistic[6, 5, 3], statistic[3, 5, 3], statistic[8, 5, 3] = 2, 4, 8, 9
    brain[3, 5, 3] = 0
    moved = place(
        bold,
        center=[0, 0, 0],
        radius=3,
        statistic=image(statistic, axes="LAS"),
        peak_within=7,
        brain_mask=image(brain),
    )
    assert list(moved.center) == [6, 0, 0]
    assert list(moved.voxels.mean(axis=0)) == [6, 5, 3]


def test_zeros_around_a_negative_map_are_no_peak(bold, image):
    moved = place(
        bold, center=[-6, -3, 3], radius=3, statistic=image(block(-1, float)), peak_within=9
    )
    assert list(moved.center) == [-6, -3, 6]


def test_all_bad_regions_are_reported_at_once_by_name(bold, image, tmp_path):
    mask, sphere = image(block()), {"center": [9, 9, -6], "radius": 3}
    elsewhere = nib.affines.from_matvec(np.eye(3), [500, 0, 0])
    causes = {
        "lies outside": Roi(center=[90, 0, 0], radius=5),
        "no non-zero voxel": Roi(mask=image(block(0))),
        "in the same space": Roi(mask=image(block(), elsewhere)),
        "has no label 4": Roi(atlas=mask, label=[1, 4]),
        "in the brain mask": Roi(**sphere, brain_mask=mask),
        "the highest is 1": Roi(mask=mask, statistic=mask, threshold=3),
        "has no peak": Roi(**sphere, statistic=mask, peak_within=3),
        "no such file": Roi(mask=str(tmp_path / "absent.nii")),
    }
    with pytest.raises(InputError) as raised:
        place_rois(
            open_run(bold), {"fine": SPHERE} | {f"R{i}": r for i, r in enumerate(causes.values())}
        )
    for number, (cause, problem) in enumerate(zip(causes, raised.value.problems, strict=True)):
        assert problem.startswith(f"region 'R{number}': ")
        assert cause in problem


def test_check_reads_no_voxel_of_the_run(bold):
    bold.write_bytes(bold.read_bytes()[:30_000])
    assert len(place_rois(open_run(bold), {"V1": SPHERE})["V1"].voxels) == 7


def test_overlapping_regions_are_reported(bold, caplog):
    place_rois(open_run(bold), {"V1": SPHERE, "V2": Roi(center=[6, 0, 3], radius=4)})
    assert "'V1' and 'V2' share 2 voxels" in caplog.text
