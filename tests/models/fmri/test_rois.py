import io

import nibabel as nib
import numpy as np
import pytest
from images import AFFINE, block, save

from hugedcm.models.fmri.plots.rois import plot_rois


@pytest.mark.parametrize("axes", ["RAS", "LAS", "SPL"])
def test_left_posterior_superior_region_is_drawn_there_in_any_storage_order(tmp_path, axes):
    image = nib.load(save(tmp_path / "mask.nii", block(), axes=axes))
    voxels = np.argwhere(image.get_fdata())
    figure = plot_rois(np.ones(image.shape), image.affine, {"V1": voxels})
    x, y, z = -7.5, -6, 7.5
    views = [("PA", (y, z)), ("LR", (x, z)), ("LR", (x, y))]
    for panel, (ends, expected) in zip(figure.axes, views, strict=True):
        picture = panel.images[0].get_array()
        left, right, bottom, _ = panel.images[0].get_extent()
        pixel = (right - left) / len(picture)
        row, column = np.argwhere(picture[..., 0] != picture[..., 2]).mean(axis=0) + 0.5
        drawn = (left + column * pixel, bottom + row * pixel)
        assert drawn == pytest.approx(expected, abs=pixel / 2)
        assert not panel.xaxis_inverted()
        letters = sorted((text.get_position()[0], text.get_text()) for text in panel.texts[:2])
        assert "".join(letter for _, letter in letters) == ends


@pytest.mark.filterwarnings("error")
def test_many_regions_with_names_like_broken_maths_render_on_an_image_of_nans():
    rois = {rf"$\left{number}_{{$": np.array([[number, 0, 0]]) for number in range(7)}
    figure = plot_rois(np.full((9, 10, 8), np.nan), AFFINE, rois, title=r"$\oops$")
    figure.savefig(io.BytesIO(), format="png", dpi=30)
    assert [panel.get_title() for panel in figure.axes[1::3]] == [f"{n} (1 voxel)" for n in rois]
