"""The priors of each variant's parameters, which are independent Gaussians."""

import math

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.models.hgf.variants import STANDARD, Variant

# Means and variances. Those of the paper's nine models are reconstructed: it does not list them.
_TOOLBOX = {
    "logit_kappa": (0.0, 1.0),
    "omega": (-2.0, 4.0),
    "logit_theta": (0.0, 1.0),
    "mu2_0": (0.0, 1.0),
    "mu3_0": (1.0, 1.0),
    "logit_zeta": (0.0, 1.0),
    "log_beta": (math.log(48), 1.0),
}
_TOOLBOX_STANDARD = {"omega": (-3.0, 16.0), "log_theta": (-6.0, 16.0)}
# The toolbox expects beta = 48, or 0.37 where volatility sets the noise. People are near neither,
# and the two errors would decide between variants. By default both kinds expect beta = e.
USUAL_LOG_BETA = 1.0


def prior_moments(variant: Variant, preset: str) -> tuple[Array, Array]:
    """The prior means and variances of the variant's parameters, each of shape (P,)."""
    table = _TOOLBOX | (_TOOLBOX_STANDARD if variant.name == STANDARD else {})
    if preset != "toolbox" and variant.noise_from_volatility:
        table["mu3_0"] = (-USUAL_LOG_BETA, 1.0)
    elif preset != "toolbox":
        table["log_beta"] = (USUAL_LOG_BETA, 1.0)
    means, variances = np.array([table[name] for name in variant.parameters]).T
    return means, variances


def within_variances(variant: Variant) -> Array:
    """How much the people of one cluster are expected to vary: half the paper's prior SD."""
    return np.array(
        [1.0 if name in ("omega", "log_theta") else 0.25 for name in variant.parameters]
    )


def slow_learner(variant: Variant) -> Array:
    """Parameters under which beliefs move too little for any input to make them invalid."""
    means = prior_moments(variant, "default")[0]
    return np.where(np.array(variant.parameters) == "omega", -10.0, means)
