"""Single-subject inversion by Gaussian-process optimisation, with Laplace as its local search."""

import numpy as np

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.likelihood import Likelihood
from hugedcm.subject.expansion import log_joint
from hugedcm.subject.fits import SubjectFits
from hugedcm.subject.gaussian_process import maximise
from hugedcm.subject.laplace import climb, own_starts
from hugedcm.subject.priors import SubjectPrior

PRIOR_DRAWS = 20
PROPOSALS = 20
REACH = 3.0  # Proposals lie within this many prior standard deviations.
# Enough to tell which mode a proposal leads to. Only the best point is climbed to the end.
LOCAL_ITERATIONS = 32


def fit_gpo(
    likelihood: Likelihood,
    prior: SubjectPrior,
    subjects: Indices | None = None,
    *,
    proposals: int = PROPOSALS,
    seed: int = 0,
) -> SubjectFits:
    """Fit `subjects` (by default all). The fit from the usual start stands unless it is beaten."""
    who = np.arange(len(likelihood.observations)) if subjects is None else subjects
    origin = own_starts(likelihood, prior, who)
    plain = climb(likelihood, prior, who, origin)
    best = [
        search(likelihood, prior, subject, mode, proposals=proposals, seed=seed)
        for subject, mode in zip(who, plain.mean, strict=True)
    ]
    polished = climb(likelihood, prior, who, np.array(best))
    return SubjectFits.best_of([plain, polished])


def search(
    likelihood: Likelihood,
    prior: SubjectPrior,
    subject: int,
    *known: Array,
    proposals: int = PROPOSALS,
    seed: int = 0,
) -> Array:
    """The best point found for one subject, in the prior's coordinates.

    The first points are the prior mean, any `known` parameters, and draws from the prior.
    """

    def height(points: Array) -> Array:
        return log_joint(likelihood, prior, np.full(len(points), subject), prior.parameters(points))

    def local_search(start: Array) -> Array:
        fit = climb(likelihood, prior, np.array([subject]), start[None], LOCAL_ITERATIONS)
        return prior.coordinates(fit.mean)[0]

    random = np.random.default_rng(seed)
    given = prior.coordinates(np.array([prior.mean, *known]))
    initial = np.vstack([given, random.standard_normal((PRIOR_DRAWS, prior.rank))])
    bounds = np.tile([-REACH, REACH], (prior.rank, 1))
    return maximise(
        height, bounds, local_search, "matern", random, initial=initial, max_proposals=proposals
    ).point
