"""Regions on a run's mean image."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from hugedcm.core.arrays import Array, Indices
from hugedcm.io.images.volumes import box_corners, to_mm, to_voxels
from hugedcm.plots.style import COLOURS

_REGION_COLOURS, _OPACITY = to_rgba_array(COLOURS[:7])[:, :3], 0.85
_PIXELS_PER_VOXEL = 3
_MAX_PIXELS = 300
_ROWS_PER_COLUMN = 6
_PANEL_INCHES = 1.9
_MOST_ROWS = 24  # More regions are drawn together, on a few slices.
_SLICES = 5
# For the slice across each world axis: the axes that run rightwards and upwards in the picture.
_IN_PLANE = ((1, 2), (0, 2), (0, 1))
_ENDS = ("LR", "PA")


def plot_rois(
    mean_image: Array, affine: Array, rois: Mapping[str, Indices], title: str = ""
) -> Figure:
    """Sagittal, coronal and axial slices through each region, given as voxel indices (n, 3).

    Slices are cut in world coordinates, so left is on the left for any affine.
    """
    if len(rois) > _MOST_ROWS:
        return _plot_parcels(_Slicer(mean_image, affine), affine, rois, title)
    columns = math.ceil(len(rois) / _ROWS_PER_COLUMN)
    rows = math.ceil(len(rois) / columns)
    figure = Figure(
        figsize=(3 * columns * _PANEL_INCHES, rows * (_PANEL_INCHES + 0.2) + 0.3),
        layout=ConstrainedLayoutEngine(wspace=0, hspace=0),
    )
    grid = figure.add_gridspec(rows, 3 * columns)
    slicer = _Slicer(mean_image, affine)
    for position, (name, voxels) in enumerate(rois.items()):
        column, row = divmod(position, rows)
        points = to_mm(affine, voxels)
        # The centroid of a curved or two-part region may lie outside it.
        through = points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
        panels = [figure.add_subplot(grid[row, 3 * column + axis]) for axis in range(3)]
        region = np.zeros(mean_image.shape, np.int64)
        region[tuple(voxels.T)] = 1
        for axis, panel in enumerate(panels):
            slicer.draw(panel, region, axis, through[axis])
        # A fixed height spares matplotlib a search for one on every draw.
        heading = f"{name} ({len(voxels)} voxel{'s' * (len(voxels) != 1)})"
        panels[1].set_title(heading, y=1, fontsize=10, parse_math=False)
    if title:
        figure.suptitle(title, fontsize=11, parse_math=False)
    return figure


def _plot_parcels(
    slicer: "_Slicer", affine: Array, rois: Mapping[str, Indices], title: str
) -> Figure:
    regions = np.zeros(slicer.image.shape, np.int64)
    for number, voxels in enumerate(rois.values(), start=1):
        regions[tuple(voxels.T)] = number
    points = to_mm(affine, np.argwhere(regions))
    figure = Figure(
        figsize=(_SLICES * _PANEL_INCHES, 3 * _PANEL_INCHES + 0.4), layout="constrained"
    )
    for axis, panels in enumerate(figure.subplots(3, _SLICES)):
        positions = np.quantile(points[:, axis], (np.arange(_SLICES) + 0.5) / _SLICES)
        for panel, position in zip(panels, positions, strict=True):
            slicer.draw(panel, regions, axis, position)
    figure.suptitle(f"{title}: {len(rois)} regions", fontsize=11, parse_math=False)
    return figure


class _Slicer:
    def __init__(self, image: Array, affine: Array) -> None:
        self.image, self.affine = image, affine
        corners = to_mm(affine, box_corners(np.full(3, -0.5), np.array(image.shape) - 0.5))
        # One cube for all three views keeps them at one scale.
        width = np.ptp(corners, axis=0).max()
        self.low = corners.mean(axis=0) - width / 2
        self.high = self.low + width
        voxel = np.linalg.norm(affine[:3, :3], axis=0).min()
        pixels = min(round(_PIXELS_PER_VOXEL * width / voxel), _MAX_PIXELS)
        self.offsets = (np.arange(pixels) + 0.5) * width / pixels
        signal = image[np.isfinite(image) & (image != 0)]
        darkest, brightest = np.percentile(signal, [1, 99]) if signal.size else (0, 1)
        self.darkest, self.brightest = min(darkest, 0), brightest

    def draw(self, panel: Axes, regions: Indices, axis: int, position: float) -> None:
        """`regions` has each voxel's, counted from 1."""
        across, up = _IN_PLANE[axis]
        points = np.full((len(self.offsets), len(self.offsets), 3), position)
        points[..., across] = self.low[across] + self.offsets
        points[..., up] = self.low[up] + self.offsets[:, None]
        nearest = np.rint(to_voxels(self.affine, points)).astype(np.int64)
        inside = ((nearest >= 0) & (nearest < self.image.shape)).all(axis=-1)
        shown = tuple(nearest[inside].T)
        marked = regions[shown] > 0
        shades = _REGION_COLOURS[regions[shown][marked] % len(_REGION_COLOURS)]

        grey = (self.image[shown] - self.darkest) / ((self.brightest - self.darkest) or 1)
        colours = np.nan_to_num(grey).clip(0, 1)[:, None].repeat(3, axis=1)
        colours[marked] += _OPACITY * (shades - colours[marked])
        picture = np.zeros(points.shape, np.uint8)
        picture[inside] = np.rint(255 * colours)
        extent = (self.low[across], self.high[across], self.low[up], self.high[up])
        panel.imshow(picture, origin="lower", extent=extent, interpolation="nearest")
        panel.set_axis_off()
        _write(panel, 0.04, 0.93, _ENDS[across][0], "left")
        _write(panel, 0.96, 0.93, _ENDS[across][1], "right")
        _write(panel, 0.04, 0.06, f"{'xyz'[axis]} = {round(position)} mm", "left")


def _write(panel: Axes, x: float, y: float, text: str, side: str) -> None:
    backing = {"facecolor": "black", "edgecolor": "none", "pad": 1}
    label = panel.text(
        x, y, text, transform=panel.transAxes, ha=side, va="center", c="w", size=8, bbox=backing
    )
    label.set_in_layout(False)
