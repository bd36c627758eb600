"""The configuration of the simulations that calibrate the defaults."""

from hugedcm.study.section import Count, Section, Seed, Text


class Calibration(Section):
    """The simulations behind the target `calibration`."""

    seed: Seed = 0
    """Each draw's seed is made from this, its experiment, its condition and its number."""
    most_draws: Count | None = None
    """Caps the cohorts of each condition, and the restarts that are compared, for a quick run."""
    real_study: Text | None = None
    """A study file of recorded data. Cohorts are then also made from its inputs and residuals."""
    real_landmark: tuple[Text, Text] | None = None
    """A parameter and a trait known to correlate in that study, to judge candidate priors by."""
