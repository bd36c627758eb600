"""Whether a cohort that was loaded earlier is one that a study could have made."""

import logging
from pathlib import Path

from hugedcm.core.cohort import Cohort
from hugedcm.core.errors import InputError
from hugedcm.models.fmri.compatibility import (
    SUBJECTS,
    equation_differences,
    setting_differences,
    treatment_of,
)
from hugedcm.models.fmri.model import FmriModel
from hugedcm.models.fmri.reading.assembly import study_model
from hugedcm.models.fmri.study import FmriStudy

logger = logging.getLogger(__name__)


def check_cohort(study: FmriStudy, cohort: Cohort[FmriModel]) -> None:
    """Refuse a cohort whose data were treated otherwise than the study says.

    It may bring its own subjects and network, with a warning.
    """
    model, network = cohort.model, cohort.model.network
    if model.settings.get("data.rois"):
        study = study.recorded(Path()).at(study.file)  # What the workflow's cohort is of.
    longest_tr = max(run.design.tr for subject in cohort.subjects for run in subject.runs)
    wanted = study_model(study, network, longest_tr)
    if wanted.bilinear and not study.model.steps_per_scan:  # SPM's files may bring their own.
        wanted = study_model(study, network, longest_tr, model.steps_per_scan)
    keys = [key for key in treatment_of(study) if key not in (SUBJECTS, "data.field_strength")]
    found = [*setting_differences(wanted, model, ["preset"])] or [
        *equation_differences(wanted, model),
        *setting_differences(wanted, model, keys),
        *(() if model.settings else _visible_differences(study, cohort)),
    ]
    if found:
        start = f"{study.file}: the cohort was loaded under other settings"
        raise InputError(*(f"{start}: {text}; load it from this study" for text in found))

    if not model.settings:
        logger.warning(
            "%s: the cohort does not record its settings, so not all could be checked", study.file
        )
    if any(setting_differences(wanted, model, [SUBJECTS])):
        logger.warning(
            "%s: the cohort is from another source, and its subjects are used", study.file
        )
    if study.model.regions and study.model.network() != network:
        logger.warning("%s: the cohort has another network, which is used", study.file)


def _visible_differences(study: FmriStudy, cohort: Cohort[FmriModel]) -> list[str]:
    """What shows in the runs of a cohort that does not record its settings."""
    runs = [run for subject in cohort.subjects for run in subject.runs]
    centred = all(run.design.is_centred(cohort.model.steps_per_scan) for run in runs)
    # SPM's files may hold inputs that are centred already.
    may_be_centred = study.model.center_inputs or study.data.source in ("dcm", "gcm", "spm")
    found = []
    if (centred and not may_be_centred) or (study.model.center_inputs and not centred):
        found.append(f"its inputs are {'not ' * (not centred)}centred (model.center_inputs)")
    if study.whitens != (runs[0].autocorrelation is not None):
        found.append(f"its noise is not '{study.noise}' (data.noise)")
    return found
