"""The parts of a study file that set the priors, and steer the inversion and the sampler."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from hugedcm.core import limits
from hugedcm.io.section import Count, Positive, Section, Seed, Text, Texts, as_list
from hugedcm.subgroups.verdict import FEWEST_DRAWS, NULL_DRAWS

ClusterCount = Annotated[int, Field(ge=1, le=limits.MOST_CLUSTERS)]


class Priors(Section):
    """Changes to the preset's priors. Where a mapping is allowed, its keys are kinds (`B`,
    `transit`) or parameter names, and a name wins over its kind.
    """

    concentration: Positive | None = None
    """The Dirichlet prior's count for each cluster, alpha_0."""
    cluster_mean: float | dict[Text, float] | None = None
    """Where cluster means are expected, m_0."""
    cluster_variance: Positive | dict[Text, Positive] | None = None
    """The expected variance within a cluster: the diagonal of S_0 / (nu_0 - p_c - 1)."""
    cluster_strength: Positive | None = None
    """tau_0. A cluster mean's prior variance is the variance within the cluster over this. Under
    `collapsed`, that of the cohort's mean is `cluster_variance` over this."""
    degrees_of_freedom: Annotated[float, Field(gt=0, le=1e8)] | None = None
    """nu_0. `cluster_variance` counts as nu_0 - p_c - 1 subjects, which must be above 0."""
    fixed_mean: float | dict[Text, float] | None = None
    """Of the parameters that are never clustered; for fMRI, transit, decay and epsilon."""
    fixed_variance: Positive | dict[Text, Positive] | None = None
    """Of the same parameters."""
    haemodynamic_mean: float | dict[Text, float] | None = None
    """Another name for `fixed_mean`."""
    haemodynamic_variance: Positive | dict[Text, Positive] | None = None
    """Another name for `fixed_variance`."""
    effect_variance: Positive | dict[Text, Positive] | None = None
    """Of a covariate's effect, per SD of the covariate. By default that of a cluster's mean, and
    `cluster_variance` in the paper's preset."""
    noise_shape: Positive | None = None
    """a_0 of the gamma prior on each noise precision."""
    noise_rate: Positive | None = None
    """b_0, in the data's squared units."""

    @model_validator(mode="after")
    def _refuse_both_names(self) -> Self:
        for moment in "mean", "variance":
            if {f"fixed_{moment}", f"haemodynamic_{moment}"} <= self.model_fields_set:
                raise ValueError(f"give only one of 'fixed_{moment}' and 'haemodynamic_{moment}'")
        return self


class Inversion(Section):
    """The variational inversion."""

    scheme: Literal["collapsed", "ascent", "published", "single_subject"] | None = None
    """`collapsed` integrates the subjects out, and finds subgroups that the others miss. `ascent`
    maximises the paper's F. `published` is the paper's scheme, which does not. `single_subject`
    fits each subject alone, and finds no clusters. By default `collapsed`; `ascent` in the paper's
    preset, or if `start` is `kmeans` or `random`."""
    clusters: Annotated[list[ClusterCount], Field(min_length=1), BeforeValidator(as_list)] = Field(
        default=[1, 2, 3]
    )
    """The numbers of clusters, K, to compare. K = 1 is empirical Bayes."""
    restarts: Annotated[Count, Field(le=limits.MOST_RESTARTS)] = 10
    """Inversions for each K."""
    seed: Seed = 0
    """Each restart's seed is made from this, K and the restart's number."""
    start: Literal["search", "kmeans", "random"] | None = None
    """`kmeans` splits the shared one-cluster fit. `search` then also tries splits, merges and
    reassignments. `random` starts afresh, as the paper does. By default `search`; `kmeans` for
    the published scheme. The collapsed scheme has only `search`."""
    shared_starts: Annotated[Count, Field(le=100)] | None = None
    """The one-cluster fit is the best of so many starts. By default 3; 1 for `published`."""
    covariates: Texts = Field(default_factory=list)
    """Columns of the participants table on which parameters are regressed, such as age and sex."""
    covariate_effects: Literal["shared", "per_cluster"] = "shared"
    """Whether all clusters have the same regression weights."""
    unclustered: Texts = Field(default_factory=list)
    """Kinds or names of parameters that keep a fixed prior and shape no cluster."""
    tolerance: Positive = 1e-3
    """An inversion has converged when its iterations gain less than this, in nats, and as much
    again for every 100 subjects beyond 300. Under `collapsed` it is in nats a subject."""
    max_iterations: Count = 500
    """After so many it is marked as not converged."""
    null_draws: Annotated[int, Field(ge=0, le=100_000)] = NULL_DRAWS
    """At most so many cohorts without subgroups are simulated for the verdict's p-value. It takes
    19 to reach 0.05. With 0 there is no p-value, and the evidence alone decides."""
    batch_size: Count = 25
    """Restarts in one job. Results do not depend on it."""

    @field_validator("clusters")
    @classmethod
    def _sort(cls, clusters: Any) -> Any:
        return sorted(set(clusters))

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.scheme == "collapsed" and self.start not in (None, "search"):
            raise ValueError(f"'start: {self.start}' needs the scheme 'ascent' or 'published'")
        if 0 < self.null_draws < FEWEST_DRAWS:
            raise ValueError(f"null_draws must be 0, or at least {FEWEST_DRAWS} to reach p = 0.05")
        return self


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
