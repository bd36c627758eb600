"""The configuration of the targets `hgf_study` and `hgf_calibration`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from hugedcm.io.section import Count, Section, Seed, Text


@dataclass(frozen=True)
class PlayerPopulation:
    """One Gaussian group, or two equal ones."""

    variant: str
    cohorts: int
    spread: float = 1.0  # Multiplies the usual SDs.
    apart: Mapping[str, float] | None = None  # The groups' distance in those SDs, by parameter.
    means: Mapping[str, float] | None = None  # Where they are not the prior's.
    fitted_as: str | None = None  # Another variant than the true one.


# The distances are those at which a classifier that knows the truth gets 98% right.
POPULATIONS = {
    "two_groups": PlayerPopulation(
        "1", 40, apart=dict.fromkeys(["omega", "mu3_0", "logit_zeta"], 2.9)
    ),
    "one_group": PlayerPopulation("1", 50),
    "one_wide_group": PlayerPopulation("1", 25, spread=2.0),
    "two_groups_standard": PlayerPopulation("standard", 10, apart={"omega": 3.1, "log_beta": 3.1}),
    "one_wide_group_standard": PlayerPopulation("standard", 25, spread=2.0),
    # With the means of real people's estimates, who do not seem to track volatility.
    "one_wide_group_misfitted": PlayerPopulation(
        "7", 20, 1.7, means={"omega": -1.8, "logit_zeta": 0.35, "log_beta": 0.9}, fitted_as="1"
    ),
}


class HgfValidation(Section):
    """The simulations behind those two targets."""

    seed: Seed = 0
    """Every cohort's and sampler's seed is made from this."""
    real_study: Text | None = None
    """A study file of recorded trials with a cue, whose people join the simulated players. By
    default `benchmarks/volatility.yaml`, if its data are there."""
    players: Annotated[int, Field(ge=2)] = 16
    """So many are simulated, and so many taken from the real study at even steps."""
    runs: Count = 3
    """Of Gaussian-process optimisation and of the sampler, for Figure 9. The paper has 50."""
    proposals: Count = 20
    """Of each Gaussian-process search."""
    sweeps: Annotated[int, Field(ge=10)] = 500
    """Of each tempered chain, after a warm-up of half as many."""
    recovery_people: Annotated[int, Field(ge=3)] = 60
    """Simulated from each variant."""
    most_cohorts: Count | None = None
    """Cuts each row of the table of subgroups short."""
