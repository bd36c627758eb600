"""The sections of a study file that describe fMRI data and their network."""
