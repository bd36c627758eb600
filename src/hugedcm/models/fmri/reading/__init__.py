"""From a study's files, or its simulation, to a cohort."""
