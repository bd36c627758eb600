"""The log joint density, by which points and optimisers are compared."""

import numpy as np

from hugedcm.dcm.arrays import Array, Indices
from hugedcm.dcm.likelihood import Likelihood
from hugedcm.subject.priors import SubjectPrior


def log_joint_at(
    prior: SubjectPrior,
    subjects: Indices,
    scans: Array,
    coordinates: Array,
    squared_error: Array,
    log_precision: Array | None = None,
) -> Array:
    """ln p(y, theta, h), by default at the most probable log-precisions h for that theta.

    Shapes: scans (n, 1), coordinates (n, rank), squared_error and log_precision (n, R).
    """
    noise = prior.noise.of(subjects)
    if log_precision is None:
        log_precision = noise.mode(scans, squared_error)
    fit = scans * (log_precision - np.log(2 * np.pi)) - np.exp(log_precision) * squared_error
    by_region = fit / 2 + noise.log_density(log_precision)
    return by_region.sum(axis=1) - np.square(coordinates).sum(axis=1) / 2 - prior.log_normaliser


def log_joint(
    likelihood: Likelihood, prior: SubjectPrior, subjects: Indices, means: Array
) -> Array:
    """max over h of ln p(y, theta, h), at parameters (n, P); -inf where the response diverged.

    A subject may be repeated. The parameters must keep to what the prior fixes or ties.
    """
    squared_error = likelihood.squared_error(subjects, means)
    finite = np.isfinite(squared_error).all(axis=1)
    who, values = subjects[finite], np.full(len(subjects), -np.inf)
    values[finite] = log_joint_at(
        prior,
        who,
        likelihood.scans[who, None],
        prior.coordinates(means[finite]),
        squared_error[finite],
    )
    return values
