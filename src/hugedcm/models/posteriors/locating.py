"""Finding and reading a study's estimated DCMs, of any kind, with or without their data."""

import logging
from collections import defaultdict
from pathlib import Path

from hugedcm.core.errors import InputError, Problems
from hugedcm.io.matlab.variables import Struct
from hugedcm.models.fmri.keys.data import FmriData
from hugedcm.models.fmri.reading.locating import locate
from hugedcm.models.fmri.reading.sources import Sources
from hugedcm.models.fmri.spm.sources import struct_in_gcm
from hugedcm.models.fmri.study import FmriStudy
from hugedcm.models.posteriors.densities import DENSITY_FIELDS, Densities, densities_of

logger = logging.getLogger(__name__)

SUBJECTS_BETWEEN_REPORTS = 50


def locate_estimates(data: FmriData, study_file: Path) -> Sources:
    """The subjects and their runs, found as for a fit to their data."""
    if not (data.gcm or data.dcm):
        raise InputError(f"{study_file}: data: SPM's estimates need 'gcm' or 'dcm'")
    problems = Problems()
    sources = locate(FmriStudy.model_construct(name="", data=data).at(study_file), problems)
    problems.raise_any()
    return sources


def read_estimates(sources: Sources) -> dict[str, list[Densities]]:
    """Each subject's runs, reporting the problems of all subjects together."""
    estimates, problems = defaultdict(list), Problems()
    for number, subject in enumerate(sources.subjects, 1):
        for run in subject.runs:
            with problems.gather(subject.id):
                if run.gcm_row is None:
                    dcm = Struct.load(run.signal, "DCM", DENSITY_FIELDS)
                else:
                    dcm = struct_in_gcm(run.signal, run.gcm_row, DENSITY_FIELDS)
                estimates[subject.id].append(densities_of(dcm))
        if number % SUBJECTS_BETWEEN_REPORTS == 0:
            logger.info("read the estimates of %d of %d subjects", number, len(sources.subjects))
    problems.raise_any()
    return dict(estimates)
