"""A simulated cohort as a small BIDS dataset, to go through extraction as real images do."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hugedcm.core.cohort import Cohort
from hugedcm.io.atomic import atomic_path, write_text
from hugedcm.io.results import from_rows
from hugedcm.io.section import overlay
from hugedcm.io.text.tables import write_table
from hugedcm.models.fmri.inputs import Events
from hugedcm.models.fmri.model import FmriModel, Run
from hugedcm.models.fmri.study import FmriStudy

TASK, ATLAS = "simulated", "regions.nii.gz"
BASELINE = 1000.0
BLOB, GAP, VOXEL_MM = 3, 2, 3.0
# Each voxel's own noise, as a share of its region's SD. Averaging makes it negligible.
VOXEL_NOISE = 0.1


def rendered_study(study: FmriStudy, folder: Path) -> FmriStudy:
    """The study that reads what `render` writes to the folder."""
    rois = {
        name: {"atlas": ATLAS, "label": n} for n, name in enumerate(study.model.regions, start=1)
    }
    data = {
        "bids": {"root": ".", "task": TASK},
        "rois": rois,
        "label": "group",
        "rescale": "percent",
    }
    # Taking percent removes each run's mean, so the model must ignore it.
    data["detrend"] = study.data.detrend or ("linear" if study.preset == "default" else "mean")
    data["inputs"] = {name: {"amplitude": "amplitude"} for name in study.model.network().inputs}
    elsewhere = dict.fromkeys(("tr", "te", "events", "inputs", "condition_column", "event_columns"))
    emptied = overlay(study.given(), {"simulation": None, "note": study.remark, "data": elsewhere})
    return (
        type(study)
        .model_validate(overlay(emptied, {"data": data}))
        .at(folder.absolute() / "study.yaml")
    )


def render(
    cohort: Cohort[FmriModel], events: Sequence[Events], folder: Path, note: str, seed: int
) -> None:
    network, design = cohort.model.network, cohort.subjects[0].runs[0].design
    atlas = _atlas(len(network.regions))
    _save_image(folder / ATLAS, atlas.astype(np.int16), design.tr)
    description = {"Name": note, "BIDSVersion": "1.9.0", "DatasetType": "raw"}
    write_text(folder / "dataset_description.json", json.dumps(description, indent=2))
    timing = {"TaskName": TASK, "RepetitionTime": design.tr, "EchoTime": design.te}
    write_text(folder / f"task-{TASK}_bold.json", json.dumps(timing, indent=2))
    people = [{"participant_id": one.id, **one.traits} for one in cohort.subjects]
    write_table(folder / "participants.tsv", from_rows(people))
    rows: list[dict[str, Any]] = [
        {"onset": onset, "duration": duration, "trial_type": name, "amplitude": amplitude}
        for name, own in zip(network.inputs, events, strict=True)
        for onset, duration, amplitude in zip(
            own.onsets, own.durations, own.amplitudes, strict=True
        )
    ]
    rows.sort(key=lambda row: row["onset"])
    write_table(folder / f"task-{TASK}_events.tsv", from_rows(rows))

    random = np.random.default_rng([seed, 2])
    for subject in cohort.subjects:
        for number, run in enumerate(subject.runs, start=1):
            name = f"{subject.id}_task-{TASK}_run-{number}_desc-preproc_bold.nii.gz"
            _save_image(
                folder / subject.id / "func" / name, _volumes(run, atlas, random), design.tr
            )


def _atlas(regions: int) -> np.ndarray:
    """Cubes in two columns: odd regions on the left, even ones on the right."""
    pitch = BLOB + GAP
    atlas = np.zeros((2 * pitch + GAP, (regions + 1) // 2 * pitch + GAP, pitch + GAP), dtype=int)
    for index in range(regions):
        x, y = GAP + index % 2 * pitch, GAP + index // 2 * pitch
        atlas[x : x + BLOB, y : y + BLOB, GAP : GAP + BLOB] = index + 1
    return atlas


def _volumes(run: Run, atlas: np.ndarray, random: np.random.Generator) -> np.ndarray:
    volumes = np.zeros((*atlas.shape, len(run.bold)), dtype=np.float32)
    volumes[1:-1, 1:-1, 1:-1] = 0.6 * BASELINE
    for label, series in enumerate(run.bold.T, start=1):
        voxels = random.normal(series, VOXEL_NOISE * series.std(), (BLOB**3, len(series)))
        volumes[atlas == label] = BASELINE * (1 + voxels / 100)
    return volumes


def _save_image(path: Path, values: np.ndarray, tr: float) -> None:
    import nibabel

    affine = np.diag([VOXEL_MM] * 3 + [1.0])
    affine[:3, 3] = -VOXEL_MM * (np.array(values.shape[:3]) - 1) / 2
    image = nibabel.Nifti1Image(values, affine)  # type: ignore[no-untyped-call]
    image.header.set_xyzt_units("mm", "sec")  # type: ignore[no-untyped-call]
    image.header["pixdim"][4] = tr
    with atomic_path(path) as scratch:
        nibabel.save(image, scratch)
