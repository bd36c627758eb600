"""Inversion of each subject's model alone, under a fixed prior."""
