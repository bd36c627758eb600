"""A Gaussian mixture over the subjects' DCMs, inverted by variational Bayes."""
