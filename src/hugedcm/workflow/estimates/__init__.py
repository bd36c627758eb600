"""The jobs of a study with `subject_model: posteriors`."""
