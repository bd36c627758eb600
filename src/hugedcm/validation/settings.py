"""The sections of the configuration that ask for the reproduction and the experiments."""

from typing import Annotated, Literal

from pydantic import Field

from hugedcm.io.section import Count, NonNegative, Positive, Section, Seed, Text


class Paper(Section):
    """Asks for the figures and claims of Yao et al. (2018). They are made from the studies named
    `two_region`, `three_region` and `aphasia_stand_in`.
    """

    draws: Count = 20
    """Of each synthetic cohort, for the target `replicates`. The first is the study's own."""
    draw_restarts: Count = 3
    """For each draw, scheme and K."""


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


class CheckedCohort(Section):
    """A variation on the paper's two-region cohort, for which F is set beside the evidence."""

    preset: Literal["paper", "default"]
    """The equations and priors that it is fitted with."""
    subjects: Annotated[int, Field(ge=4)] = 12
    """In two equal groups."""
    separation: NonNegative = 1.0
    """Multiplies the distance between the groups; at 0 there is one group."""
    snr: Positive = 1.0
    """The signal's SD over the noise's."""


def _cohorts() -> list[CheckedCohort]:
    small = [
        CheckedCohort(preset=preset, separation=separation, snr=snr)
        for preset in ("paper", "default")
        for separation, snr in ((0.0, 1.0), (0.4, 1.0), (1.0, 1.0), (1.0, 0.3))
    ]
    return [*small, CheckedCohort(preset="paper", subjects=40)]


class InversionSchemes(Section):
    """The simulations behind the target `inversion_schemes`."""

    seed: Seed = 0
    """Every data set's and sampler's seed is made from this."""
    sinc_runs: Count = 30
    """Searches of each sinc function with each kernel."""
    noise_draws: Count = 30
    """Data sets at SNR 1 on which Laplace, GPO and MCMC are compared."""
    network_draws: Count = 3
    """Data sets of each generating network and SNR on which networks compete."""
    cohorts: Annotated[list[CheckedCohort], Field(min_length=1)] = Field(default_factory=_cohorts)
    """The cohorts on which numbers of clusters compete."""
    sweeps: Annotated[int, Field(ge=10)] = 500
    """Of each tempered chain, after a warm-up of half as many."""
    samples: Annotated[int, Field(ge=10)] = 600
    """Importance draws of a subject, and particles, in each of eight replicates."""
