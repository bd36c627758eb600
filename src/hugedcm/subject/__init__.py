"""Inversion of each subject's DCM alone, under a fixed prior."""
