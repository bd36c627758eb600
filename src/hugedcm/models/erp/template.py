"""What `hugedcm init` writes for evoked responses: from a folder of MNE's files, or blank."""

from collections.abc import Sequence
from pathlib import Path

from hugedcm.core.errors import InputError
from hugedcm.models.template import (
    PEOPLE,
    StudyDraft,
    files_of_subjects,
    people_lines,
    quoted,
    quoted_list,
)

TITLE = "A DCM for evoked responses in EEG or MEG."

_FILES = "*?ave.fif"  # MNE allows -ave.fif and _ave.fif.
_EXAMPLE = "standard", "deviant"
_WINDOW = "# window: [0, 250]  # In ms after the stimulus. By default from 0 to the end."
_MONTAGE = "montage: easycap-M1  # {}: a montage of MNE's, or a table (name, x, y, z)."
_LEAD_FIELD = 'lead_field: "{{participant_id}}-fwd.fif"  # {}: a forward solution.'
_HEADS = (
    "# " + _MONTAGE.format("For EEG without positions"),
    "# " + _LEAD_FIELD.format("For MEG, or in place of a spherical head"),
)
_MODEL = """\
model:  # EDIT: this auditory network is an example.
  sources: [lA1, rA1, lSTG, rSTG]
  positions:  # In MNI space, in mm.
    lA1: [-42, -22, 7]
    rA1: [46, -14, 8]
    lSTG: [-61, -32, 8]
    rSTG: [59, -25, 8]
  forward: [lA1 -> lSTG, rA1 -> rSTG]  # Up the cortical hierarchy.
  backward: [lSTG -> lA1, rSTG -> rA1]
  lateral: [lSTG <-> rSTG]
  driving: [lA1, rA1]  # The sources that the stimulus reaches.
  onset: 60  # When it is expected to peak there, in ms.
"""
_MODULATING = """\
  modulating:  # EDIT: for a condition, what differs from the others. lA1 -> lA1 is a gain.
    {}: [lA1 -> lA1, rA1 -> rA1, lA1 <-> lSTG, rA1 <-> rSTG]
"""


def recognises(source: Path) -> bool:
    return files_of_subjects(source, _FILES) is not None


def draft(source: Path | None, out: Path) -> StudyDraft:
    if source is None:
        lines = [
            "# EDIT: each subject's averages: MNE's file, SPM's DCM*.mat, or a table with the",
            "# columns condition, time (in ms) and one for each channel.",
            'evoked: "{participant_id}-ave.fif"',
            *PEOPLE,
            _conditions(_EXAMPLE),
        ]
        return StudyDraft(TITLE, [*lines, _WINDOW, *_HEADS], _model(_EXAMPLE))
    from hugedcm.models.erp.reading.evoked import read_evoked

    if not (files := files_of_subjects(source, _FILES)):
        raise InputError(f"{source}: is no folder with a -ave.fif file for each subject")
    lines = [files.line("evoked", source, out), *people_lines(source, out)]
    conditions, head = tuple[str, ...](_EXAMPLE), list(_HEADS)
    try:
        first = read_evoked(files.first, [], None)
    except InputError as error:
        lines.append(f"# EDIT: {quoted(error.problems[0])}")
    else:
        conditions = first.conditions
        if first.is_meg:
            head = [_LEAD_FIELD.format("EDIT, as MEG needs one")]
        elif not first.electrodes:
            head[0] = _MONTAGE.format("EDIT, as the files have no positions")
    lines += [_conditions(conditions), _WINDOW, *head]
    return StudyDraft(TITLE, lines, _model(conditions), len(files.ids))


def _conditions(names: Sequence[str]) -> str:
    listing = quoted_list(names, len(names))
    return f"conditions: [{listing}]  # EDIT: those to fit, without any difference wave."


def _model(conditions: Sequence[str]) -> str:
    return _MODEL + _MODULATING.format(quoted(conditions[1])) if conditions[1:] else _MODEL
