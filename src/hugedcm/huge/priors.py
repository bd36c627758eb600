"""The prior of HUGE, from the subject model's defaults and the user's changes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort
from hugedcm.core.covariates import code, design
from hugedcm.core.likelihood import Likelihood, SelectedLikelihood
from hugedcm.core.model import SubjectModel
from hugedcm.core.parameters import PerParameter, by_parameter, kind_of
from hugedcm.huge.posterior import Prior
from hugedcm.subgroups.model import EXCESS_DOF


@dataclass(frozen=True)
class PriorChanges:
    """What to use instead of the preset's values; see `hugedcm.study.inversion.Priors`."""

    concentration: float | None = None
    cluster_mean: PerParameter = None
    cluster_variance: PerParameter = None
    cluster_strength: float | None = None
    degrees_of_freedom: float | None = None
    fixed_mean: PerParameter = None
    fixed_variance: PerParameter = None
    noise_shape: float | None = None
    noise_rate: float | None = None
    effect_variance: PerParameter = None
    covariates: Sequence[str] = ()  # Names of the subjects' traits.
    shared_effects: bool = True
    unclustered: Sequence[str] = ()  # Kinds or names of parameters that get a fixed prior.


def clustered_names(model: SubjectModel, unclustered: Sequence[str]) -> list[str]:
    """The parameters that shape the clusters, when these kinds or names are left out."""
    return [name for name in model.clusterable if not {name, kind_of(name)} & {*unclustered}]


def make_prior(cohort: Cohort, preset: str, changes: PriorChanges | None = None) -> Prior:
    """A parameter that is left `unclustered` keeps the marginal prior that it had in a cluster."""
    model, changes = cohort.model, changes or PriorChanges()
    usual, names = model.cluster_priors(cohort, preset), model.names
    clusterable = np.isin(names, model.clusterable)
    clustered = np.isin(names, clustered_names(model, changes.unclustered))
    size, strength = int(clustered.sum()), changes.cluster_strength or usual.strength
    dof = changes.degrees_of_freedom or (usual.dof(size) if usual.dof else size + 1 + EXCESS_DOF)
    if dof <= size + 1:
        raise ValueError(f"degrees_of_freedom must be above {size + 1} here, not {dof:g}")

    def changed(values: Array, of_clusters: PerParameter, of_others: PerParameter) -> Array:
        both = (by_parameter(names, values, one) for one in (of_clusters, of_others))
        return np.where(clusterable, *both)

    mean = changed(usual.mean, changes.cluster_mean, changes.fixed_mean)
    variance = changed(usual.variance, changes.cluster_variance, changes.fixed_variance)
    marginal = np.where(clusterable, variance * (1 + 1 / strength), variance)
    order = np.lexsort((~clusterable, ~clustered))
    noise_shape, noise_rate = 0.0, np.zeros((1, 1))
    if usual.noise:
        noise_shape = changes.noise_shape or float(np.max(usual.noise.shape))
        noise_rate = np.array(usual.noise.rate, dtype=float, ndmin=2)
        noise_rate[:] = changes.noise_rate or noise_rate
    regressors = code(cohort.traits, changes.covariates)
    # By default one SD of a covariate may move a parameter as far as a cluster's mean may lie.
    usual_effect = variance * usual.effect_share if usual.effect_share else variance / strength
    effect_variance = by_parameter(names, usual_effect, changes.effect_variance)[clustered]
    return Prior(
        parameters=tuple(names[index] for index in order),
        concentration=changes.concentration or 1.0,
        cluster_mean=mean[clustered],
        cluster_strength=strength,
        cluster_dof=dof,
        cluster_scale=np.diag(variance[clustered]) * (dof - size - 1),
        fixed_mean=mean[order[size:]],
        fixed_variance=marginal[order[size:]],
        noise_shape=noise_shape,
        noise_rate=np.full((len(cohort.subjects), noise_rate.shape[1]), noise_rate),
        regressors=regressors,
        covariates=design(cohort.traits, regressors) if regressors else None,
        effect_variance=effect_variance if regressors else None,
        shared_effects=changes.shared_effects,
    )


def in_prior_order(likelihood: Likelihood, model: SubjectModel, prior: Prior) -> Likelihood:
    """The model's likelihood with the clustered parameters first, as HUGE's arrays have them."""
    order = np.array([model.names.index(name) for name in prior.parameters])
    return SelectedLikelihood(likelihood, order=order)
