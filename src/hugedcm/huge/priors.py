"""The paper's priors and those for real data, with the user's changes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.covariates import code, design
from hugedcm.core.parameters import PerParameter, by_parameter, kind_of
from hugedcm.huge.posterior import Prior
from hugedcm.models.fmri.model import Cohort
from hugedcm.subgroups.model import EXCESS_DOF

Preset = Literal["default", "paper", "toolbox"]  # SPM has no clusters, so takes the default's.

# The cluster covariance is frozen long before this, and beyond it F loses its digits.
LARGEST_DOF = 1e8
WITHIN_CLUSTER = {"A": 1 / 256, "B": 1 / 4, "C": 1 / 16, "D": 1 / 4}  # The default variances.


@dataclass(frozen=True)
class PriorChanges:
    """What to use instead of the preset's values; see `hugedcm.study.inversion.Priors`."""

    concentration: float | None = None
    cluster_mean: PerParameter = None
    cluster_variance: PerParameter = None
    cluster_strength: float | None = None
    degrees_of_freedom: float | None = None
    haemodynamic_mean: PerParameter = None
    haemodynamic_variance: PerParameter = None
    noise_shape: float | None = None
    noise_rate: float | None = None
    effect_variance: PerParameter = None
    covariates: Sequence[str] = ()  # Names of the subjects' traits.
    shared_effects: bool = True
    unclustered: Sequence[str] = ()  # Kinds or names of couplings that get a fixed prior.


def make_prior(cohort: Cohort, preset: Preset, changes: PriorChanges | None = None) -> Prior:
    """An unclustered coupling's fixed prior is the marginal one that it would have in a cluster."""
    network, paper, changes = cohort.model.network, preset == "paper", changes or PriorChanges()
    couplings, haemodynamics = network.coupling_names, network.names[len(network.couplings) :]
    clustered = np.array([not {name, kind_of(name)} & {*changes.unclustered} for name in couplings])
    size = int(clustered.sum())

    if paper:
        intrinsic = np.array([one.kind == "A" for one in network.couplings])
        own = np.array([one.is_self_connection for one in network.couplings])
        mean = np.where(own, -0.5, 1 / (64 * len(network.regions))) * intrinsic
        variance = np.full(len(couplings), 0.01)
        dof = max(100.0, 1.5 ** min(size, math.log(LARGEST_DOF, 1.5)), size + 2.0)
        noise_rate: Array | float = 0.025
    else:
        mean, variance = np.zeros(len(couplings)), by_parameter(couplings, 0.0, WITHIN_CLUSTER)
        dof = size + 1 + EXCESS_DOF
        # A rate in the data's units would swamp small signals, so it follows their variance.
        noise_rate = (
            np.array([s.sum_of_squares / s.degrees_of_freedom for s in cohort.subjects]) / 100
        )
    mean = by_parameter(couplings, mean, changes.cluster_mean)
    variance = by_parameter(couplings, variance, changes.cluster_variance)
    strength = changes.cluster_strength or (0.1 if paper else 0.25)
    dof = changes.degrees_of_freedom or dof
    if dof <= size + 1:
        raise ValueError(f"degrees_of_freedom must be above {size + 1} here, not {dof:g}")

    own_mean = by_parameter(
        haemodynamics, cohort.model.resting_parameters[len(couplings) :], changes.haemodynamic_mean
    )
    own_variance = by_parameter(
        haemodynamics, math.exp(-6) if paper else 1 / 256, changes.haemodynamic_variance
    )
    order = [couplings[index] for index in np.argsort(~clustered, kind="stable")]
    noise_rate = changes.noise_rate or noise_rate
    regressors = code(cohort.traits, changes.covariates)
    # By default one SD of a covariate may move a parameter as far as a cluster's mean may lie.
    usual_effect = variance if paper else variance / strength
    effect_variance = by_parameter(couplings, usual_effect, changes.effect_variance)[clustered]
    return Prior(
        parameters=(*order, *haemodynamics),
        concentration=changes.concentration or 1.0,
        cluster_mean=mean[clustered],
        cluster_strength=strength,
        cluster_dof=dof,
        cluster_scale=np.diag(variance[clustered]) * (dof - size - 1),
        fixed_mean=np.concatenate([mean[~clustered], own_mean]),
        fixed_variance=np.concatenate([variance[~clustered] * (1 + 1 / strength), own_variance]),
        noise_shape=changes.noise_shape or (1.28 if paper else 1.0),
        noise_rate=np.full((len(cohort.subjects), len(network.regions)), noise_rate),
        regressors=regressors,
        covariates=design(cohort.traits, regressors) if regressors else None,
        effect_variance=effect_variance if regressors else None,
        shared_effects=changes.shared_effects,
    )
