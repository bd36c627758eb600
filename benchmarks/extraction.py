"""ROI extraction against bare decompression and nilearn's masker, on one synthetic run.

Each method runs in a fresh process, and is timed after its imports.
"""

import argparse
import gzip
import multiprocessing
import resource
import sys
import tempfile
import time
import zlib
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import nibabel as nib
import numpy as np

SHAPE = (97, 115, 97)
AFFINE = np.array([[2, 0, 0, -96.5], [0, 2, 0, -132.5], [0, 0, 2, -78.5], [0, 0, 0, 1]])
REGIONS = 6

Task = Callable[[], object]


def write_inputs(bold: Path, atlas: Path, scans: int) -> None:
    """Noise in an ellipsoid, which compresses like a masked run, and an atlas of 12 mm cubes."""
    brain = np.square(np.indices(SHAPE).T / (np.array(SHAPE) / 2) - 1).sum(axis=-1).ravel() < 1
    header = nib.Nifti1Header()
    header.set_data_shape((*SHAPE, scans))
    header.set_sform(AFFINE, "mni")
    volume, rng = np.zeros(brain.size, np.float32), np.random.default_rng(0)
    with gzip.open(bold, "wb", compresslevel=1) as file:
        header.write_to(file)
        for _ in range(scans):
            volume[brain] = rng.normal(1000, 20, brain.sum())
            file.write(volume.tobytes())
    labels = np.zeros(SHAPE, np.int16)
    for label in range(1, REGIONS + 1):
        labels[10 + 10 * label : 16 + 10 * label, 50:56, 45:51] = label
    nib.Nifti1Image(labels, AFFINE).to_filename(atlas)


def decompression(bold: Path, atlas: Path) -> Task:
    def inflate() -> None:
        inflater = zlib.decompressobj(wbits=31)
        with bold.open("rb") as file:
            while chunk := file.read(2**17):
                inflater.decompress(chunk)

    return inflate


def hugedcm(bold: Path, atlas: Path) -> Task:
    from hugedcm.io.images.extraction import extract
    from hugedcm.io.images.roi_keys import Roi

    rois = {str(label): Roi(atlas=str(atlas), label=[label]) for label in range(1, REGIONS + 1)}
    return lambda: extract(bold, rois)


def nilearn(bold: Path, atlas: Path) -> Task:
    from nilearn.maskers import NiftiLabelsMasker

    return lambda: NiftiLabelsMasker(atlas, standardize=None, reports=False).fit_transform(bold)


def measure(method: Callable[[Path, Path], Task], bold: Path, atlas: Path) -> tuple[float, float]:
    """Seconds, and the process's peak memory in MB."""
    task = method(bold, atlas)
    start = time.perf_counter()
    task()
    seconds = time.perf_counter() - start
    unit = 1 if sys.platform == "darwin" else 1024
    return seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scans", type=int, default=500)
    parser.add_argument("--repeats", type=int, default=3, help="the fastest of these counts")
    parser.add_argument("--skip-nilearn", action="store_true", help="it loads the whole run")
    options = parser.parse_args()
    methods = [decompression, hugedcm] + ([] if options.skip_nilearn else [nilearn])
    results: dict[str, list[tuple[float, float]]] = {method.__name__: [] for method in methods}
    fresh = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with tempfile.TemporaryDirectory() as folder, fresh:
        bold, atlas = Path(folder, "bold.nii.gz"), Path(folder, "atlas.nii.gz")
        # Not in this process, since a child's peak memory starts from its parent's.
        fresh.submit(write_inputs, bold, atlas, options.scans).result()
        print(f"{(*SHAPE, options.scans)} float32, {bold.stat().st_size / 1e6:.0f} MB compressed")
        for method in methods * options.repeats:
            results[method.__name__].append(fresh.submit(measure, method, bold, atlas).result())
    ours = min(results["hugedcm"])[0]
    print(f"{'method':<14}{'seconds':>8}{'peak MB':>9}{'hugedcm / method':>18}")
    for name, trials in results.items():
        seconds, memory = min(trials)[0], max(peak for _, peak in trials)
        print(f"{name:<14}{seconds:>8.2f}{memory:>9.0f}{ours / seconds:>18.2f}")


if __name__ == "__main__":
    main()
