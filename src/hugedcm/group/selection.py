"""Selection among models and among families of them, from log evidences.

Random effects follow Stephan et al. (2009), and their protection Rigoux et al. (2014).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.typing import ArrayLike

from hugedcm.core.arrays import Array, Mask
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
    """Estimate how often subjects use each model, under a flat Dirichlet prior.

    Parameters
    ----------
    log_evidence : (subjects, models)
        Each row may be shifted by a constant of its own.

    Returns
    -------
    RandomEffects
        With `expected_probability`, `exceedance` and `protected_exceedance`, each (models,).

    Examples
    --------
    >>> found = random_effects_selection([[0, -30], [0, -30], [-30, 0]])
    >>> found.expected_probability.round(2).tolist()
    [0.6, 0.4]
    """
    evidence = checked_array("log_evidence", log_evidence, "subjects", "models")
    evidence = evidence - evidence.max(axis=1, keepdims=True)
    alpha = np.ones(evidence.shape[1])
    for _ in range(MAX_ITERATIONS):
        attributions = scipy.special.softmax(evidence + scipy.special.digamma(alpha), axis=1)
        previous, alpha = alpha, 1 + attributions.sum(axis=0)
        converged = bool(np.abs(alpha - previous).max() < TOLERANCE_PER_SUBJECT * len(evidence))
        if converged:
            break
    risk = omnibus_risk(evidence, attributions, alpha)
    return RandomEffects(alpha, attributions, exceedance(alpha), risk, converged)


def omnibus_risk(evidence: Array, attributions: Array, alpha: Array) -> float:
    """Equal frequencies against unknown ones, for an alpha updated from these attributions."""
    models = len(alpha)
    equal = (scipy.special.logsumexp(evidence, axis=1) - np.log(models)).sum()
    volume = (
        scipy.special.gammaln(models)
        + scipy.special.gammaln(alpha).sum()
        - scipy.special.gammaln(alpha.sum())
    )
    unknown = (attributions * evidence + scipy.special.entr(attributions)).sum() + volume
    return float(scipy.special.expit(equal - unknown))


def exceedance(alpha: Array) -> Array:
    """The probability that each of independent Gamma(alpha_k) variables is the largest.

    A Dirichlet is such variables over their sum. In log x the integrand is smooth and dies away
    at both ends, so equal weights at equal steps converge geometrically.
    """
    lowest = scipy.special.gammaincinv(alpha.max(), 1e-16)
    highest = scipy.special.gammainccinv(alpha.max(), 1e-16)
    nodes = np.geomspace(lowest, highest, QUADRATURE_NODES)[:, None]
    log_below = np.log(scipy.special.gammainc(alpha, nodes))
    log_density = alpha * np.log(nodes) - nodes - scipy.special.gammaln(alpha)
    return scipy.special.softmax(
        log_density + log_below.sum(axis=1, keepdims=True) - log_below
    ).sum(axis=0)


def compare_families(log_evidence: Array, families: Sequence[str]) -> Array:
    """The probabilities (families,) from log evidences (models,), given each model's family.

    A joint space has both axes twice. Families are equally likely whatever their sizes, and come
    in order of first appearance.
    """
    members, log_prior = _membership(families)
    if log_evidence.ndim == 1:
        return members @ scipy.special.softmax(log_evidence + log_prior)
    return (
        members @ scipy.special.softmax(log_evidence + log_prior[:, None] + log_prior) @ members.T
    )


def family_log_evidence(log_evidence: Array, families: Sequence[str]) -> Array:
    """From (subjects, models) to (subjects, families), for random-effects selection."""
    members, log_prior = _membership(families)
    weighted = log_evidence + log_prior
    return np.column_stack([np.logaddexp.reduce(weighted[:, row], axis=1) for row in members])


def _membership(families: Sequence[str]) -> tuple[Mask, Array]:
    """Which models each family holds (families, models), and each model's log share of its own."""
    members = np.array([[one == name for one in families] for name in dict.fromkeys(families)])
    return members, -np.log(members.sum(axis=1) @ members)
