"""The log joint's true curvature at a mode, by differences of its exact gradient."""

from dataclasses import replace

import numpy as np

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.likelihood import Likelihood
from hugedcm.subject.expansion import Expansion, derivatives, whiten
from hugedcm.subject.priors import SubjectPrior

STEP = 1e-4  # In posterior SDs.
# In units of the prior's precision. A point that is flatter is about to stop being a mode, and the
# volume of its Gaussian means nothing.
LEAST_STRENGTH = 0.1


def with_hessian(
    expansion: Expansion,
    likelihood: Likelihood,
    prior: SubjectPrior,
    subjects: Indices,
    coordinates: Array,
) -> Expansion:
    """The expansion about `coordinates` (n, rank), with the Hessian's eigenvalues and axes.

    Gauss-Newton's stay where the point is no clear mode, or borders on invalid parameters.
    """
    count, rank = coordinates.shape
    lengths = STEP / np.sqrt(expansion.strengths)[:, :, None]
    steps = lengths * expansion.axes.mT
    points = (coordinates[:, None] + np.hstack([-steps, steps])).reshape(-1, rank)
    rows = np.arange(count).repeat(2 * rank)
    statistics = whiten(likelihood.linearise(subjects[rows], prior.parameters(points)), prior)
    gradients = derivatives(points, statistics, expansion.log_precision[rows])[0]
    behind, ahead = gradients.reshape(count, 2, rank, rank).swapaxes(0, 1)
    hessian = expansion.axes @ ((behind - ahead) / (2 * lengths))
    valid = statistics.finite.reshape(count, -1).all(axis=1)
    strengths, axes = np.linalg.eigh((hessian + hessian.mT) / 2)
    is_mode = valid & (strengths[:, 0] >= LEAST_STRENGTH)
    return replace(
        expansion,
        strengths=np.where(is_mode[:, None], strengths, expansion.strengths),
        axes=np.where(is_mode[:, None, None], axes, expansion.axes),
    )
