"""Reading SPM's files: DCMs, groups of DCMs, and designs with their regions."""

from hugedcm.io.gcm import gcm_files, read_gcm
from hugedcm.io.spm_data import read_session
from hugedcm.io.spm_dcm import read_dcm
from hugedcm.io.spm_types import SpmData, SpmDcm, SpmEstimate, SpmStructure

__all__ = [
    "SpmData",
    "SpmDcm",
    "SpmEstimate",
    "SpmStructure",
    "gcm_files",
    "read_dcm",
    "read_gcm",
    "read_session",
]
