"""Cohorts and fits in versioned files of our own."""
