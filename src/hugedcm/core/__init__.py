"""What all else builds on: arrays, compilation, cohorts, likelihoods, and the subject model."""
