"""What `hugedcm init` writes for estimates that SPM made."""

from pathlib import Path

from hugedcm.core.errors import InputError
from hugedcm.models.fmri.template import gcm_lines
from hugedcm.models.template import PEOPLE, StudyDraft, quoted_list

TITLE = "SPM's estimates are clustered as they are."

_FILES = (
    "gcm: GCM.mat  # EDIT: a group's estimated DCMs. Its first column is used.",
    '# dcm: "{participant_id}/DCM_full.mat"  # In place of gcm: a file for each subject.',
    *PEOPLE,
)


def recognises(source: Path) -> bool:
    return not source.is_dir()


def draft(source: Path | None, out: Path) -> StudyDraft:
    from hugedcm.models.fmri.keys.data import FmriData
    from hugedcm.models.posteriors.reading import read_posteriors

    if source is None:
        return StudyDraft(TITLE, _FILES, "# The model is that of the DCMs.\n")
    if source.is_dir():
        raise InputError(f"{source}: is a folder, and not a GCM file")
    found = read_posteriors(FmriData(gcm=str(source.absolute())), out)
    model = f"# Connectivity: {quoted_list(found.model.clusterable, 12)}\n"
    return StudyDraft(TITLE, gcm_lines(source, out, found.ids), model, len(found.ids))
