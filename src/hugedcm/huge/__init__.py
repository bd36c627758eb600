"""A Gaussian mixture over the subjects' parameters, inverted by variational Bayes."""
