"""Finding a study's subjects and their files, and reading each one's recording."""

import hashlib
import logging
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from hugedcm.core.cohort import Subject
from hugedcm.core.errors import InputError, Problems
from hugedcm.core.wording import listed, suggestion
from hugedcm.io import patterns
from hugedcm.io.text.cells import fold, fold_id
from hugedcm.io.text.decoding import absence
from hugedcm.io.text.participants import label_and_traits
from hugedcm.models.erp.reading import lead_fields
from hugedcm.models.erp.reading.evoked import Evoked, joined, read_evoked
from hugedcm.models.erp.reading.lead_fields import LeadField
from hugedcm.models.erp.reading.mne_files import is_fif, using_mne
from hugedcm.models.erp.reading.recordings import make_recording
from hugedcm.models.study import chosen_ids

if TYPE_CHECKING:
    from hugedcm.models.erp.study import ErpStudy

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SubjectFiles:
    subject: Subject  # As yet without runs.
    evoked: list[Path]  # One, or one for each condition.


def _patterns(study: "ErpStudy") -> list[str]:
    pattern, conditions = study.data.evoked or "", study.data.conditions
    return [*dict.fromkeys(pattern.replace("{condition}", one) for one in conditions or [""])]


def _path(study: "ErpStudy", pattern: str, participant_id: str) -> Path:
    return patterns.fill(pattern, study.file.parent, {"participant_id": participant_id})


def _ids_with_files(study: "ErpStudy", pattern: str) -> list[str]:
    data, base = study.data, study.file.parent
    found = {patterns.fill(pattern, base, one): one for one in patterns.find(pattern, base)}
    own = patterns.unclaimed(found, [data.participants, data.lead_field, data.montage], base)
    return [one["participant_id"] for one in own.values()]


def locate(study: "ErpStudy") -> list[SubjectFiles]:
    data, base, each = study.data, study.file.parent, _patterns(study)
    people = data.people_in(data.table_file(base))
    found = _ids_with_files(study, each[0])
    if not found and not people:
        raise InputError(f"{study.file}: data.evoked: no file is like {base / each[0]}")
    located, problems = [], Problems()
    for one in chosen_ids(study, {fold_id(one): one for one in found}, people):
        subject = Subject(one, (), *label_and_traits(people, one))
        located.append(SubjectFiles(subject, [_path(study, pattern, one) for pattern in each]))
        needed = *located[-1].evoked, *head_files(study, one)
        # A lead field that all share is told of once.
        missing = (absence(path) for path in needed if not patterns.is_file(path))
        problems.found += [f"{one}: {text}" if one in text else text for text in missing]
    problems.raise_any()
    return located


def head_files(study: "ErpStudy", participant_id: str) -> list[Path]:
    """The subject's lead field or montage, if that is a file."""
    data = study.data
    if data.lead_field:
        return [_path(study, data.lead_field, participant_id)]
    path = _path(study, data.montage, participant_id) if data.montage else None
    # MNE's names hold no letters after a dot.
    return [path] if path and (path.suffix[1:2].isalpha() or patterns.is_file(path)) else []


def input_files(study: "ErpStudy") -> list[Path]:
    if study.simulation:
        return head_files(study, "")
    files = [*filter(None, [study.data.table_file(study.file.parent)])]
    for own in locate(study):
        files += [*own.evoked, *head_files(study, own.subject.id)]
    return list(dict.fromkeys(files))


class Heads:
    """Gives each subject's lead field, and reads what they share once."""

    def __init__(self, study: "ErpStudy") -> None:
        self._study = study
        self._read, self._montage = cache(self._read_lead_field), cache(lead_fields.read_montage)

    def _read_lead_field(self, path: Path) -> LeadField:
        model = self._study.model
        if is_fif(path):
            return lead_fields.read_forward_solution(path, model.sources, model.positions)
        return lead_fields.read_lead_field_table(path, model.sources)

    def lead_field(self, participant_id: str, evoked: Evoked | None) -> LeadField | None:
        """Without `evoked`, the study must name a lead field or a montage."""
        data, model = self._study.data, self._study.model
        files = head_files(self._study, participant_id)
        if data.lead_field:
            return self._read(files[0])
        if not model.positions:
            return None
        if evoked and evoked.is_meg:
            raise InputError(f"{evoked.path}: MEG needs a forward solution in 'data.lead_field'")
        if data.montage:
            montage = files[0] if files else data.montage
            origin, electrodes = str(montage), self._montage(montage)
        else:
            assert evoked is not None
            origin, electrodes = str(evoked.path), dict(evoked.electrodes)
        positions = {source: model.positions[source] for source in model.sources}
        return lead_fields.spherical_lead_field(origin, electrodes, positions)


def read_subjects(study: "ErpStudy") -> list[Subject]:
    """Each has one run, which is an `ErpRecording`."""
    data, heads, problems = study.data, Heads(study), Problems()
    subjects, channels, located = [], set[str](), locate(study)
    # What is wrong for everyone is told of once.
    if is_fif(located[0].evoked[0]) or (study.model.positions and not data.lead_field):
        with using_mne(study.file, "MNE fails to load"):
            pass
    if (shared := data.lead_field or data.montage) and not patterns.placeholders(shared):
        heads.lead_field("", None)
    for files in located:
        with problems.gather(files.subject.id):
            if "{condition}" in (data.evoked or ""):
                pairs = zip(data.conditions, files.evoked, strict=True)
                evoked = joined({c: read_evoked(path, [], data.channel_type) for c, path in pairs})
            else:
                evoked = read_evoked(files.evoked[0], data.conditions, data.channel_type)
            channels.update(evoked.channels)
            recording = make_recording(study, evoked, heads.lead_field(files.subject.id, evoked))
            subjects.append(replace(files.subject, runs=(recording,)))
    problems.raise_any()
    for name in data.bad_channels:
        if fold(name) not in map(fold, channels):
            hint = suggestion(name, sorted(channels))
            raise InputError(f"{study.file}: data.bad_channels: nobody has '{name}'; {hint}")
    _warn_of_differences(subjects)
    return subjects


def _warn_of_differences(subjects: list[Subject]) -> None:
    """Of subjects whose data are copies, or who are fitted to other conditions than the first."""
    copies, usual = defaultdict(list), subjects[0].runs[0].conditions
    for subject in subjects:
        recording = subject.runs[0]
        copies[hashlib.sha256(recording.responses.tobytes()).digest()].append(subject.id)
        if set(recording.conditions) != set(usual):
            logger.warning(
                "%s has the conditions %s, but %s has %s; choose 'data.conditions'",
                *(subject.id, listed(recording.conditions), subjects[0].id, listed(usual)),
            )
    for ids in copies.values():
        if len(ids) > 1:
            logger.warning("%s have the very same data; exclude all but one", listed(ids))
