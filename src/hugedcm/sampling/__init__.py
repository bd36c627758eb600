"""Monte Carlo for the models that `huge` and `subject` approximate: posteriors and evidences."""
