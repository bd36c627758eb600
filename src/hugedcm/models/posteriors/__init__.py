"""Estimates that SPM made, with any kind of DCM."""
