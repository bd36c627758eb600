"""The study file as a validated model."""
