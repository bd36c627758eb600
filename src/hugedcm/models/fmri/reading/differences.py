"""Comparing how the subjects' runs were acquired and read, since clusters may follow that."""

import logging
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from hugedcm.core.cohort import Subject, Trait
from hugedcm.core.wording import abridged, counted
from hugedcm.io.images.bids import version_of_image
from hugedcm.models.fmri import circumstances
from hugedcm.models.fmri.inputs import Events
from hugedcm.models.fmri.model import FmriModel
from hugedcm.models.fmri.reading.recordings import Recording, SampledInputs
from hugedcm.models.fmri.study import FmriStudy

logger = logging.getLogger(__name__)

EVENTS_SPAN = "share of the run that has passed at the last event"
SESSIONS = "sessions"
MOST_VALUES_TOLD = 4

# Quantities that get a warning, by the start of their name: the ratio and the difference that the
# extremes must both exceed. The rest, such as motion, always vary.
_TOLERANCES = {
    circumstances.SCANS: (1.25, 0.0),
    circumstances.READING: (1.0, 0.1),
    circumstances.INPUT_SIZE: (4.0, 0.0),
    EVENTS_SPAN: (1.6, 0.3),
}


def circumstances_of_files(
    study: FmriStudy, model: FmriModel, recording: Recording
) -> dict[str, Trait]:
    """Which files a run came from, and what they hold, apart from the series."""
    source, found = recording.source, dict(recording.circumstances)
    if source.name.startswith("ses-"):
        found[SESSIONS] = source.name.partition("_run-")[0]
    if source.rois:
        is_masked = any(roi.brain_mask for roi in source.rois.values())
        found["use of a brain mask"] = "masked" if is_masked else "no mask"
        field, dropped = source.sidecar.field_strength, source.sidecar.discarded
        found["field strength"] = f"{round(2 * field.value) / 2:g} T" if field else None
        found["volumes discarded by the user"] = f"{dropped.value:g}" if dropped else None
    if study.data.bids:
        found["version of the image"] = version_of_image(source.signal)
        if source.events and not study.data.events:
            is_own = source.events.name.startswith("sub-")
            found["source of the events"] = "a file of its own" if is_own else "the dataset's file"
    if not isinstance(recording.inputs, SampledInputs):
        for name, events in zip(model.network.inputs, recording.inputs, strict=True):
            found[f"durations of input '{name}'"] = _durations(events)
        if (ends := np.concatenate([one.onsets + one.durations for one in recording.inputs])).size:
            found[EVENTS_SPAN] = float(ends.max() / (recording.scans * recording.tr))
    return {name: value for name, value in found.items() if value is not None}


def _durations(events: Events) -> str | None:
    if not (zero := events.durations == 0).size:
        return None
    return "all zero" if zero.all() else "some zero" if zero.any() else "none zero"


def warn_of_differences(
    study: FmriStudy,
    model: FmriModel,
    subjects: Sequence[Subject],
    only: Collection[str] | None = None,
) -> None:
    """Of each circumstance, or each of `only`, in which subjects differ unasked."""
    # Sessions are often named by their date, and runs without events have warnings of their own.
    quiet = {SESSIONS, circumstances.IDLE, *([circumstances.TR] if study.data.tr_column else [])}
    for name, cells in circumstances.circumstances_of(model, subjects).items():
        if name in quiet or (only is not None and name not in only):
            continue
        known = {
            one.id: cell for one, cell in zip(subjects, cells, strict=True) if cell is not None
        }
        if told := _difference(name, known):
            # No arguments, so that each circumstance is a kind of its own and none is abridged.
            logger.warning(f"the subjects differ in {name}, which can pass for subgroups: {told}")


def _difference(name: str, cells: Mapping[str, Trait]) -> str | None:
    holders = defaultdict(list)
    for subject, cell in cells.items():
        holders[cell].append(subject)
    if len(holders) < 2:
        return None
    if all(isinstance(cell, str) for cell in holders):
        common = sorted(holders.items(), key=lambda pair: -len(pair[1]))
        parts = [f"{cell} in {_some(ids)}" for cell, ids in common[:MOST_VALUES_TOLD]]
        return "; ".join(parts) + "; ..." * (len(common) > MOST_VALUES_TOLD)
    values = np.array(list(holders), float)
    low, high = float(values.min()), float(values.max())
    for start, (ratio, difference) in _TOLERANCES.items():
        if name.startswith(start) and high > ratio * low and high - low > difference:
            return f"from {low:g} in {_some(holders[low])} to {high:g} in {_some(holders[high])}"
    return None


def _some(ids: Sequence[str]) -> str:
    return ids[0] if len(ids) == 1 else f"{counted(len(ids), 'subject')} ({abridged(ids, 4)})"
