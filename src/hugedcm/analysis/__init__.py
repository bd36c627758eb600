"""The stages of a study, from its cohort to its tables and figures."""
