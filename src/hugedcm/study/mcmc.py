"""The part of a study file that asks for Markov chain Monte Carlo."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from hugedcm.io.section import Count, Section, Seed, as_list
from hugedcm.study.inversion import ClusterCount


class Mcmc(Section):
    """Samples the same model under the same priors, as a check on the variational posterior."""

    clusters: Annotated[list[ClusterCount], Field(min_length=1), BeforeValidator(as_list)]
    """The numbers of clusters to sample."""
    chains: Annotated[int, Field(ge=2, le=100)] = 4
    """Independent chains, a job each."""
    warmup: Annotated[int, Field(ge=0)] = 300
    """Sweeps that tune the proposals and are then discarded."""
    sweeps: Annotated[Count, Field(ge=10)] = 3000
    """Sweeps after those. At most 1,000 of each chain are kept."""
    seed: Seed = 0
    """Each chain's seed is made from this, K and the chain's number."""
