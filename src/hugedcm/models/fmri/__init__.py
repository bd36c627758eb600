"""The DCM for task fMRI."""
