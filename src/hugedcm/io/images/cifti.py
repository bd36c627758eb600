"""Parcellated time series in CIFTI-2 files (`.ptseries.nii`)."""

from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from nibabel.cifti2.cifti2 import Cifti2HeaderError, Cifti2Image
from nibabel.cifti2.cifti2_axes import ParcelsAxis, SeriesAxis

from hugedcm.core import limits
from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError
from hugedcm.io.images.limits import LONGEST_TR, SHORTEST_TR
from hugedcm.io.images.nifti import explaining_failure


def read_ptseries(path: Path) -> tuple[dict[str, Array], float | None]:
    """Each parcel's series by its name, and the TR in seconds if the file has a usable one."""
    with explaining_failure(path):
        try:
            image: Any = nib.load(path)
            is_cifti = isinstance(image, Cifti2Image)
            axes = [image.header.get_axis(one) for one in range(image.ndim * is_cifti)]
        except (Cifti2HeaderError, ExpatError) as error:
            raise ValueError(error) from None
        if [type(axis) for axis in axes] != [SeriesAxis, ParcelsAxis]:
            raise InputError(
                f"{path}: is no parcellated CIFTI series (.ptseries.nii). Parcellate a dense one "
                "first, with `wb_command -cifti-parcellate`; give volumes in data.bold"
            )
        if image.shape[0] * image.shape[1] > limits.MOST_TABLE_CELLS:
            raise InputError(f"{path}: has more than {limits.MOST_TABLE_CELLS:,} values")
        values = np.asarray(image.dataobj, dtype=np.float64)
    time, parcels = axes
    names = [str(name) for name in parcels.name]
    if len(set(names)) < len(names):
        raise InputError(f"{path}: several parcels are named '{max(names, key=names.count)}'")
    is_usable = time.unit == "SECOND" and SHORTEST_TR <= time.step <= LONGEST_TR
    return dict(zip(names, values.T, strict=True)), float(f"{time.step:.7g}") if is_usable else None
