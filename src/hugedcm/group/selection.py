"""Random-effects selection among models, from each subject's log evidences.

Random effects follow Stephan et al. (2009), and their protection Rigoux et al. (2014).
SciPy is imported where it is used, to keep it out of `import hugedcm.group`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax

from hugedcm.core.arrays import Array
from hugedcm.group.checks import checked_array

MAX_ITERATIONS = 100_000
TOLERANCE_PER_SUBJECT = 1e-12
QUADRATURE_NODES = 1024


@dataclass(frozen=True)
class RandomEffects:
    """Each subject draws a model, at frequencies with a Dirichlet(alpha) posterior."""

    alpha: Array  # (models,)
    attributions: Array  # (subjects, models), the probability that a subject uses a model
    exceedance: Array  # (models,), the probability of being the most frequent
    omnibus_risk: float  # the probability that all frequencies are equal
    converged: bool

    @property
    def expected_probability(self) -> Array:
        return self.alpha / self.alpha.sum()

    @property
    def protected_exceedance(self) -> Array:
        return (1 - self.omnibus_risk) * self.exceedance + self.omnibus_risk / len(self.alpha)


def random_effects_selection(log_evidence: ArrayLike) -> RandomEffects:
    """From log evidences of shape (subjects, models), under a flat Dirichlet prior."""
    from scipy.special import digamma

    evidence = checked_array("log_evidence", log_evidence, "subjects", "models")
    evidence = evidence - evidence.max(axis=1, keepdims=True)
    alpha = np.ones(evidence.shape[1])
    for _ in range(MAX_ITERATIONS):
        attributions = softmax(evidence + digamma(alpha), axis=1)
        previous, alpha = alpha, 1 + attributions.sum(axis=0)
        converged = bool(np.abs(alpha - previous).max() < TOLERANCE_PER_SUBJECT * len(evidence))
        if converged:
            break
    risk = omnibus_risk(evidence, attributions, alpha)
    return RandomEffects(alpha, attributions, exceedance(alpha), risk, converged)


def omnibus_risk(evidence: Array, attributions: Array, alpha: Array) -> float:
    """Equal frequencies against unknown ones, for an alpha updated from these attributions."""
    from scipy.special import entr, expit, gammaln, logsumexp

    models = len(alpha)
    equal = (logsumexp(evidence, axis=1) - np.log(models)).sum()
    volume = gammaln(models) + gammaln(alpha).sum() - gammaln(alpha.sum())
    unknown = (attributions * evidence + entr(attributions)).sum() + volume
    return float(expit(equal - unknown))


def exceedance(alpha: Array) -> Array:
    """The probability that each of independent Gamma(alpha_k) variables is the largest.

    A Dirichlet is such variables over their sum. In log x the integrand is smooth and dies away
    at both ends, so equal weights at equal steps converge geometrically.
    """
    from scipy.special import gammainc, gammainccinv, gammaincinv, gammaln

    lowest, highest = gammaincinv(alpha.max(), 1e-16), gammainccinv(alpha.max(), 1e-16)
    nodes = np.geomspace(lowest, highest, QUADRATURE_NODES)[:, None]
    log_below = np.log(gammainc(alpha, nodes))
    log_density = alpha * np.log(nodes) - nodes - gammaln(alpha)
    return softmax(log_density + log_below.sum(axis=1, keepdims=True) - log_below).sum(axis=0)
