"""SPM's structures of a DCM for fMRI, read and written."""
