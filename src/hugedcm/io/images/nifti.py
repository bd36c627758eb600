"""NIfTI and Analyze files: checked headers, and voxels one volume at a time."""

import logging
import math
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.openers import ImageOpener
from nibabel.spatialimages import HeaderDataError
from numpy.typing import NDArray

from hugedcm.core.arrays import Array
from hugedcm.core.errors import InputError
from hugedcm.io.images import limits
from hugedcm.io.text.decoding import absence

logger = logging.getLogger(__name__)

MAX_VOXELS = 2**28
MAX_VOLUMES = 100_000

# The low three bits of `xyzt_units` are the spatial unit, the next three the time unit.
_SPACE_BITS, _TIME_BITS = 0x07, 0x38
_MM_PER_UNIT = {1: 1e3, 3: 1e-3}
_SECONDS_PER_UNIT = {0: 1.0, 8: 1.0, 16: 1e-3, 24: 1e-6}
_PLAUSIBLE_VOXEL_MM = (0.02, 50.0)

Shape = tuple[int, int, int]


class ImageFile:
    """An image of which only the header has been read. `affine` takes voxels to millimetres."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._image = _load(path)
        self._stored = self._image.dataobj
        self._data_path = Path(self._image.file_map["image"].filename)
        x, y, z, *rest = (*map(int, self._image.shape), 1, 1)
        self.shape: Shape = (x, y, z)
        self.volumes = math.prod(rest)
        self.dtype: np.dtype[Any] = self._stored.dtype
        self._check_layout(rest)
        self.affine = _affine_in_mm(self._image, path)

    @property
    def time_step(self) -> float:
        """As stored, whatever its unit."""
        return float(self._image.header["pixdim"][4])

    @property
    def time_offset(self) -> float:
        """When the first volume was read, as stored; Analyze headers do not say."""
        return float(np.nan_to_num(self._image.header.get("toffset", 0)))

    @property
    def voxel_size(self) -> list[float]:
        """The sides of a voxel in mm, from the shortest."""
        return sorted(np.linalg.norm(self.affine[:3, :3], axis=0).round(3).tolist())

    @property
    def tr(self) -> float | None:
        """In seconds, or None if the header's value is of no use."""
        unit, step = _units(self._image.header) & _TIME_BITS, self.time_step
        # A step of 1 without a unit is what libraries write when they are told nothing.
        if unit not in _SECONDS_PER_UNIT or (unit == 0 and step == 1):
            return None
        seconds = float(f"{step * _SECONDS_PER_UNIT[unit]:.7g}")  # The field is single precision.
        return seconds if limits.SHORTEST_TR <= seconds <= limits.LONGEST_TR else None

    @property
    def resolution(self) -> float:
        """The gap between the values that stored integers can express; zero for floats."""
        return 0.0 if self.dtype.kind == "f" else abs(float(self._stored.slope))

    def scaled(self, stored: NDArray[Any]) -> Array:
        """The values that stored numbers stand for, as a new array."""
        values = stored.astype(np.float64)
        values *= self._stored.slope
        values += self._stored.inter
        return values

    def stream(self) -> Iterator[NDArray[Any]]:
        """Each volume's stored numbers, flat, with the first axis running fastest."""
        size = math.prod(self.shape) * self.dtype.itemsize
        with explaining_failure(self._data_path), ImageOpener(str(self._data_path)) as file:
            file.seek(self._stored.offset)
            for done in range(self.volumes):
                content = file.read(size)
                if len(content) < size:
                    raise self._cut_short(done)
                yield np.frombuffer(content, self.dtype)
            # gzip verifies its checksum only on reaching the end.
            while file.read(2**20):
                pass

    def _check_layout(self, later_axes: list[int]) -> None:
        size = " x ".join(map(str, self._image.shape))
        # AFNI puts volumes on the fifth axis, so any one later axis is accepted.
        if min(*self.shape, *later_axes) < 1 or self.volumes != max(later_axes):
            raise InputError(f"{self.path}: has shape {size}, not that of a 3-D or 4-D image")
        voxels = math.prod(self.shape)
        if voxels > MAX_VOXELS or self.volumes > MAX_VOLUMES:
            raise InputError(
                f"{self.path}: has shape {size}; the limits are {MAX_VOXELS:,} voxels in a volume "
                f"and {MAX_VOLUMES:,} volumes"
            )
        if self.dtype.kind not in "iuf":
            raise InputError(f"{self.path}: holds complex or colour values, not real numbers")
        with explaining_failure(self._data_path):
            available = self._data_path.stat().st_size - self._stored.offset
        complete = max(available, 0) // (voxels * self.dtype.itemsize)
        if self._data_path.suffix.lower() in (".nii", ".img") and complete < self.volumes:
            raise self._cut_short(complete)

    def _cut_short(self, complete: int) -> InputError:
        return InputError(
            f"{self._data_path}: is cut short: it holds {complete} of {self.volumes} volumes"
        )


def open_run(path: Path) -> ImageFile:
    run = ImageFile(path)
    if run.volumes == 1:
        raise InputError(
            f"{path}: is a single volume, not a 4-D run; if each scan has its own file, "
            "join them first (with `fslmerge -t`, say)"
        )
    return run


def _load(path: Path) -> Any:
    with explaining_failure(path):
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: is not a file")
        path.stat()
        image = nib.load(path)
    if not isinstance(image, nib.AnalyzeImage):  # The base class of all NIfTI volumes.
        raise InputError(f"{path}: is not a NIfTI volume (it is a {type(image).__name__})")
    return image


@contextmanager
def explaining_failure(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(absence(path)) from None
    except PermissionError:
        raise InputError(f"{path}: cannot be read (permission denied)") from None
    except EOFError:
        raise InputError(f"{path}: is cut short; copy or download it again") from None
    except (ImageFileError, HeaderDataError, OSError, ValueError, zlib.error) as error:
        raise InputError(f"{path}: is not a NIfTI image, or is damaged ({error})") from None


def _units(header: Any) -> int:
    return int(header.get("xyzt_units", 0))


def _affine_in_mm(image: Any, path: Path) -> Array:
    affine = np.array(image.affine, dtype=np.float64)
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise InputError(f"{path}: the header's voxel-to-millimetre matrix is not invertible")
    _warn_of_doubtful_orientation(image, path)
    factor = _MM_PER_UNIT.get(_units(image.header) & _SPACE_BITS, 1.0)
    # Voxels of "2 metres" are millimetres under a wrong label.
    voxel = np.linalg.norm(affine[:3, :3], axis=0).min()
    if _PLAUSIBLE_VOXEL_MM[0] <= factor * voxel <= _PLAUSIBLE_VOXEL_MM[1]:
        affine[:3] *= factor
    return affine


def _warn_of_doubtful_orientation(image: Any, path: Path) -> None:
    header = image.header
    if isinstance(header, nib.Nifti1Header):
        oriented = header["sform_code"] or header["qform_code"]
        # The qform's handedness is the sign of pixdim[0].
        mirrored = np.linalg.det(image.affine) * header["pixdim"][0] < 0
        if header["sform_code"] and header["qform_code"] and mirrored:
            logger.warning("%s: sform and qform disagree on left and right; using the sform", path)
    else:
        oriented = "mat" in image.file_map and Path(image.file_map["mat"].filename).exists()
    if not oriented:
        logger.warning(
            "%s: the header gives no orientation, so the first axis is taken to run from right "
            "to left; check the picture of the regions",
            path,
        )
