"""The paper's priors and those for real data, with the user's changes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from hugedcm.dcm.arrays import Array
from hugedcm.dcm.model import Cohort, Model
from hugedcm.dcm.network import kind_of
from hugedcm.dcm.observation import FIELDS
from hugedcm.huge.posterior import Prior

Preset = Literal["default", "paper"]
# One number for all, or numbers by kind ("B", "transit") or by name; a name wins over its kind.
PerParameter = float | Mapping[str, float] | None

# The cluster covariance is frozen long before this, and beyond it F loses its digits.
LARGEST_DOF = 1e8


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


def by_parameter(names: Sequence[str], defaults: Array | float, changes: PerParameter) -> Array:
    values = np.broadcast_to(defaults, len(names)).astype(float)
    if changes is None:
        return values
    if not isinstance(changes, Mapping):
        return np.full(len(names), float(changes))
    pairs = zip(names, values, strict=True)
    return np.array([changes.get(name, changes.get(kind_of(name), old)) for name, old in pairs])


def resting_haemodynamics(model: Model) -> Array:
    """The centre of transit, decay and epsilon at the model's field strength."""
    centre = np.zeros(2 * len(model.network.regions) + 1)
    centre[-1] = math.log(FIELDS[model.field_strength].signal_ratio)
    return centre


def make_prior(
    cohort: Cohort,
    preset: Preset,
    changes: PriorChanges | None = None,
    unclustered: Sequence[str] = (),
) -> Prior:
    """Couplings in `unclustered` (kinds or names) get their marginal prior, as a fixed one."""
    network, paper, changes = cohort.model.network, preset == "paper", changes or PriorChanges()
    couplings, haemodynamics = network.coupling_names, network.names[len(network.couplings) :]
    clustered = np.array([not {name, kind_of(name)} & {*unclustered} for name in couplings])
    size = int(clustered.sum())

    intrinsic = np.array([one.kind == "A" for one in network.couplings])
    if paper:
        own = np.array([one.is_self_connection for one in network.couplings])
        mean = np.where(own, -0.5, 1 / (64 * len(network.regions))) * intrinsic
        variance = np.full(len(couplings), 0.01)
        dof = max(100.0, 1.5 ** min(size, math.log(LARGEST_DOF, 1.5)), size + 2.0)
        noise_rate: Array | float = 0.025
    else:
        mean, variance = np.zeros(len(couplings)), np.where(intrinsic, 1 / 256, 1 / 4)
        dof = size + 1 + 100.0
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
        haemodynamics, resting_haemodynamics(cohort.model), changes.haemodynamic_mean
    )
    own_variance = by_parameter(
        haemodynamics, math.exp(-6) if paper else 1 / 256, changes.haemodynamic_variance
    )
    order = [couplings[index] for index in np.argsort(~clustered, kind="stable")]
    noise_rate = changes.noise_rate or noise_rate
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
    )
