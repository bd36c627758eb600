"""SPM's priors for one subject, and the paper's and our own for the clusters."""

import math

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort
from hugedcm.core.model import ClusterPriors, ModelPriors
from hugedcm.core.noise import GammaNoise, LogNormalNoise, NoisePrior
from hugedcm.core.parameters import by_parameter
from hugedcm.models.fmri.model import FmriModel, degrees_of_freedom, sum_of_squares
from hugedcm.subject.priors import SubjectPrior, prior_of_parameters

SPM_NOISE = LogNormalNoise(mean=6.0, variance=1 / 128)
SPM_VARIANCES = {"A": 1 / 64, "B": 1.0, "C": 1.0, "D": 1.0}
HAEMODYNAMIC_VARIANCE = 1 / 256
SELF_DECAY = 0.5  # Hz
# Of the log-precision. A hundred scans outweigh it eight hundred times.
WEAK_NOISE_VARIANCE = 16.0
WITHIN_CLUSTER = {"A": 1 / 256, "B": 1 / 4, "C": 1 / 16, "D": 1 / 4}  # The default variances.
# The cluster covariance is frozen long before this, and beyond it F loses its digits.
LARGEST_DOF = 1e8


def spm_priors(model: FmriModel, noise: NoisePrior = SPM_NOISE) -> ModelPriors:
    mean = by_parameter(model.names, model.resting_parameters, {"A": 1 / 128})
    variance = by_parameter(model.names, HAEMODYNAMIC_VARIANCE, SPM_VARIANCES)
    if not model.log_self:
        # To first order, -0.5 exp(x) is -0.5 - 0.5 x.
        own = np.flatnonzero([one.is_self_connection for one in model.network.couplings])
        mean[own] = model.resting_parameters[own]
        variance[own] *= SELF_DECAY**2
    return ModelPriors(mean, variance, noise)


def weak_noise(cohort: Cohort[FmriModel]) -> LogNormalNoise:
    """Centred on each series being all noise, so that it follows the data's units."""
    for subject in cohort.subjects:
        if degrees_of_freedom(subject) < 1 or not (sum_of_squares(subject) > 0).all():
            raise ValueError(f"{subject.id} has a series with no variance left after confounds")
    return LogNormalNoise(-np.log(_variances(cohort)), WEAK_NOISE_VARIANCE)


def default_cluster_priors(cohort: Cohort[FmriModel]) -> ClusterPriors:
    """For real data. SPM has no clusters, so its preset takes these too."""
    model = cohort.model
    mean = by_parameter(model.names, model.resting_parameters, {"A": 0.0})
    variance = by_parameter(model.names, HAEMODYNAMIC_VARIANCE, WITHIN_CLUSTER)
    # A rate in the data's units would swamp small signals, so it follows their variance.
    return ClusterPriors(mean, variance, GammaNoise(1.0, _variances(cohort) / 100))


def paper_cluster_priors(model: FmriModel) -> ClusterPriors:
    """Those of Yao et al. (2018)."""
    regions, couplings = len(model.network.regions), model.network.couplings
    own = {one.name: -0.5 for one in couplings if one.kind == "A" and one.is_self_connection}
    return ClusterPriors(
        mean=by_parameter(model.names, model.resting_parameters, {"A": 1 / (64 * regions)} | own),
        variance=by_parameter(model.names, math.exp(-6), dict.fromkeys("ABCD", 0.01)),
        noise=GammaNoise(1.28, np.full(regions, 0.025)),
        strength=0.1,
        effect_share=1.0,
        dof=lambda size: max(100.0, 1.5 ** min(size, math.log(LARGEST_DOF, 1.5)), size + 2.0),
    )


def spm_prior(model: FmriModel, noise: NoisePrior = SPM_NOISE) -> SubjectPrior:
    """SPM's priors as one Gaussian, under which all regions share one decay."""
    return prior_of_parameters(model.parameters, spm_priors(model, noise))


def _variances(cohort: Cohort[FmriModel]) -> Array:
    """Of each series, (subjects, regions)."""
    return np.array([sum_of_squares(one) / degrees_of_freedom(one) for one in cohort.subjects])
