"""Small studies of recorded data, as tables and as images."""

import json
import runpy
import shutil
from contextlib import chdir

import nibabel as nib
import numpy as np
import pytest
import yaml
from images import AFFINE, SHAPE

from hugedcm.core.errors import InputError
from hugedcm.io.section import overlay
from hugedcm.models.fmri.reading.loading import load_cohort
from hugedcm.study.reading import read_study

SCANS = 40
EVENTS = "onset\tduration\ttrial_type\n10\t12\ttask\n46\t12\ttask\n"
MODEL = {"regions": ["V1", "V5"], "connections": ["V1 -> V5"], "driving": {"task": ["V1"]}}
TABLES = {"timeseries": "{participant_id}.tsv", "events": "events.tsv", "tr": 2, "te": 0.03}
ROIS = {"V1": {"center": [-6, -9, 0], "radius": 4}, "V5": {"center": [6, 6, 3], "radius": 4}}


def put(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text if isinstance(text, str) else json.dumps(text), encoding="utf-8")
    return path


def series(seed):
    return np.random.default_rng(seed).normal(size=(SCANS, 2)).round(4)


def table(path, values, names=("V1", "V5")):
    return put(path, "".join("\t".join(map(str, row)) + "\n" for row in [names, *values]))


def image(path, seed, step=2.0, unit="sec"):
    """A run whose left half is `series(seed)`'s first column in percent, and right its second."""
    data = np.empty((*SHAPE, SCANS), np.float32)
    data[:4], data[4:] = 500 * (1 + (series(seed) - series(seed).mean(axis=0)).T / 100)
    run = nib.Nifti1Image(data, AFFINE)
    run.header["pixdim"][4] = step
    run.header.set_xyzt_units("mm", unit)
    path.parent.mkdir(parents=True, exist_ok=True)
    nib.save(run, path)
    return path


def study_file(folder, data, **sections):
    """Keys of `data` that are None are left out."""
    if data.get("events") == "events.tsv" and not (folder / "events.tsv").exists():
        put(folder / "events.tsv", EVENTS)
    content = overlay({"data": data, "model": MODEL}, sections)
    return put(folder / "study.yaml", yaml.safe_dump(content, sort_keys=False))


def load(folder, data=TABLES, **sections):
    return load_cohort(read_study(study_file(folder, data, **sections)))


def case(shared, folder, name, study="study.yaml"):
    """The study of one of the small inputs in `cases`, copied and made."""
    source, copy = shared / "cases" / name, folder / name
    for path in filter(lambda path: path.is_file(), source.rglob("*")):
        shutil.copyfile(path, put(copy / path.relative_to(source), ""))
    if (copy / "make.py").exists():
        with chdir(copy):
            runpy.run_path("make.py")
    return read_study(copy / study)


def problems_of(folder, data=TABLES, **sections):
    with pytest.raises(InputError) as caught:
        load(folder, data, **sections)
    return [text.replace(f"{folder}/", "") for text in caught.value.problems]


def fmriprep(root, subjects=("sub-01", "sub-02"), runs=(1, 2), **sidecar):
    """A raw dataset's tables, and images in its derivatives. The seed is 10 x subject + run."""
    put(root / "task-go_bold.json", {"RepetitionTime": 2, "EchoTime": 0.03})
    put(root / "task-go_events.tsv", EVENTS)
    for number, subject in enumerate(subjects, start=1):
        for run in runs:
            stem = root / f"derivatives/fmriprep/{subject}/func/{subject}_task-go_run-{run}"
            image(
                stem.with_name(f"{stem.name}_space-MNI_desc-preproc_bold.nii.gz"), 10 * number + run
            )
            put(stem.with_name(f"{stem.name}_space-MNI_desc-preproc_bold.json"), sidecar)
            names = [f"{kind}_{axis}" for kind in ("trans", "rot") for axis in "xyz"]
            columns = np.random.default_rng(run).normal(size=(SCANS, 8))
            columns[:, -1] = np.arange(SCANS) == 0
            confounds = stem.with_name(f"{stem.name}_desc-confounds_timeseries.tsv")
            table(confounds, columns, [*names, "csf", "non_steady_state_outlier00"])
    return root
