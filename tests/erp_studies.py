"""Files and study files of evoked responses, as a user would write them."""

import shutil
from pathlib import Path

import numpy as np
import yaml

from hugedcm.io.text.tables import read_table, write_table

PAPER_STUDY = Path(__file__).parents[1] / "config" / "studies" / "mismatch_negativity.yaml"
PAPER_MODEL = yaml.safe_load(PAPER_STUDY.read_text())["model"]
TWO_SOURCES = {
    "sources": ["A1", "STG"],
    "forward": ["A1 -> STG"],
    "backward": ["STG -> A1"],
    "driving": ["A1"],
    "modulating": {"deviant": ["A1 -> A1", "A1 <-> STG", "STG -> STG"]},
}
CONDITIONS = "standard", "deviant"


def write_study(folder, **content):
    path = folder / "study.yaml"
    path.write_text(yaml.safe_dump({"subject_model": "erp"} | content, sort_keys=False))
    return path


def write_evoked_table(path, times, channels, responses, conditions=CONDITIONS):
    """From responses (conditions, times, channels)."""
    columns = {"condition": np.repeat(conditions, len(times)), "time": [*times] * len(conditions)}
    write_table(path, columns | dict(zip(channels, np.vstack([*responses]).T, strict=True)))


def write_lead_field(path, sources, channels, gain):
    """From a gain (sources, channels, 3)."""
    columns = {"source": np.repeat(sources, len(channels)), "channel": [*channels] * len(sources)}
    write_table(path, columns | dict(zip("xyz", np.vstack([*gain]).T, strict=True)))


def as_evokeds(times, channels, microvolts, conditions=CONDITIONS, types="eeg"):
    import mne

    info = mne.create_info(list(channels), 1000 / (times[1] - times[0]), types)
    return [
        mne.EvokedArray(1e-6 * one.T, info, tmin=times[0] / 1000, comment=name, verbose="error")
        for name, one in zip(conditions, microvolts, strict=True)
    ]


def write_fif(path, evokeds):
    import mne

    mne.write_evokeds(path, evokeds, overwrite=True, verbose="error")


def write_ketamine_study(source, folder, exclude=(), **sections):
    """All recordings whole as `-ave.fif`, and a five-source study of the mismatch response."""
    for name in read_table(source / "participants.tsv").cells("participant_id"):
        stored = np.load(source / f"{name}.npz")
        channels, conditions = stored["channels"].tolist(), stored["conditions"].tolist()
        evokeds = as_evokeds(stored["time_ms"], channels, stored["y"].astype(float), conditions)
        write_fif(folder / f"{name}-ave.fif", evokeds)
    for table in "participants.tsv", "electrodes.tsv":
        shutil.copyfile(source / table, folder / table)
    data = {
        "participants": "participants.tsv",
        "label": "label",
        "exclude": list(exclude),
        "evoked": "{participant_id}-ave.fif",
        "conditions": ["S36", "D36"],
        "montage": "electrodes.tsv",
    }
    model = PAPER_MODEL | {"modulating": {"D36": PAPER_MODEL["modulating"]["deviant"]}}
    return write_study(folder, name="ketamine_mmn", data=data, model=model, **sections)
