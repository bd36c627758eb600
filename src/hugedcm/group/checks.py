"""Turn a caller's arguments into arrays and densities, or say what is wrong with them."""

import numpy as np
from numpy.typing import ArrayLike

from hugedcm.core.arrays import Array, Indices, Mask
from hugedcm.group.gaussian import Gaussian, free_parameters, symmetric

# In units of correlation. Covariances stored in single precision are this far from symmetric.
SYMMETRY_TOLERANCE = 1e-5


class ArgumentError(ValueError):
    """The posteriors, design or models cannot be used. Any other ValueError is a fault of ours."""


def checked_array(name: str, value: ArrayLike, *shape: int | str) -> Array:
    """A finite array of the given shape, in which a word stands for any positive length."""
    wanted = f"({', '.join(map(str, shape))})"
    try:
        array = np.array(value, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ArgumentError(f"{name} must be numbers of shape {wanted}, got: {error}") from None
    if array.ndim != len(shape) or any(
        length == 0 if isinstance(expected, str) else length != expected
        for length, expected in zip(array.shape, shape, strict=True)
    ):
        raise ArgumentError(f"{name} must have shape {wanted}, got {array.shape}")
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(array))[0]
        raise ArgumentError(f"{name} must be finite, got {array[tuple(where)]} at {where.tolist()}")
    return array


def checked_integer(name: str, value: int, lowest: int, highest: int) -> int:
    if not isinstance(value, int | np.integer) or not lowest <= value <= highest:
        raise ArgumentError(f"{name} must be an integer from {lowest} to {highest}, got {value!r}")
    return int(value)


def check_covariance(name: str, covariance: Array, *, singular: bool = False) -> None:
    """Judged as correlations, so that the units of the parameters do not matter."""
    wanted = f"{name} must be positive {'semidefinite' if singular else 'definite'}"
    variance = np.diagonal(covariance)
    if (variance <= 0).any():
        raise ArgumentError(f"{wanted}, got a variance of {variance.min():g}")
    correlation = covariance / np.outer(np.sqrt(variance), np.sqrt(variance))
    asymmetry = np.abs(correlation - correlation.T).max(initial=0)
    if asymmetry > SYMMETRY_TOLERANCE:
        raise ArgumentError(
            f"{name} must be symmetric, got correlations that differ by {asymmetry:g}"
        )
    smallest = np.linalg.eigvalsh(symmetric(correlation)).min(initial=1)
    if smallest <= (-1e-10 if singular else len(variance) * np.finfo(float).eps):
        raise ArgumentError(f"{wanted}, got an eigenvalue of {smallest:g} in its correlations")


def check_prior_covariance(name: str, covariance: Array, *, singular: bool = False) -> None:
    """Like `check_covariance`, but a row and column of zeros may fix a parameter."""
    used = (covariance != 0).any(axis=0) | (covariance != 0).any(axis=1)
    check_covariance(name, covariance[np.ix_(used, used)], singular=singular)


def checked_prior(mean: ArrayLike, covariance: ArrayLike) -> Gaussian:
    mean = checked_array("prior_mean", mean, "parameters")
    covariance = checked_array("prior_covariance", covariance, len(mean), len(mean))
    check_prior_covariance("prior_covariance", covariance)
    return Gaussian(mean, symmetric(covariance))


def checked_subjects(means: ArrayLike, covariances: ArrayLike, prior: Gaussian) -> Gaussian:
    """A stack of posteriors, in which whatever the prior fixes is set to its prior."""
    size, free = len(prior.mean), free_parameters(prior)
    means = checked_array("means", means, "subjects", size)
    covariances = checked_array("covariances", covariances, len(means), size, size)
    subjects = Gaussian(means, covariances).marginal(free)
    for index, covariance in enumerate(subjects.covariance):
        check_covariance(f"covariances[{index}]", covariance)
    return Gaussian(subjects.mean, symmetric(subjects.covariance)).embedded(free, prior.mean)


def checked_model(prior: Gaussian, posterior: Gaussian) -> tuple[Gaussian, Gaussian]:
    """One prior and one posterior."""
    prior = checked_prior(prior.mean, prior.covariance)
    size, free = len(prior.mean), free_parameters(prior)
    posterior = Gaussian(
        checked_array("posterior.mean", posterior.mean, size),
        checked_array("posterior.covariance", posterior.covariance, size, size),
    ).marginal(free)
    check_covariance("posterior.covariance", posterior.covariance)
    posterior = Gaussian(posterior.mean, symmetric(posterior.covariance))
    return prior, posterior.embedded(free, prior.mean)


def checked_design(design: ArrayLike, subjects: int, name: str = "design") -> Array:
    design = checked_array(name, design, subjects, "covariates")
    lengths = np.linalg.norm(design, axis=0)
    rank = np.linalg.matrix_rank(design / np.where(lengths > 0, lengths, 1))
    if rank < design.shape[1]:
        raise ArgumentError(f"{name} must have full column rank {design.shape[1]}, got rank {rank}")
    return design


def checked_switches(name: str, value: ArrayLike, *shape: int | str) -> Mask:
    switches = checked_array(name, value, *shape)
    other = switches[(switches != 0) & (switches != 1)]
    if other.size:
        raise ArgumentError(f"{name} must hold 0 (off) or 1 (on), got {other[0]:g}")
    return switches == 1


def checked_choice(name: str, choice: ArrayLike | None, size: int) -> Indices:
    """Indices from indices or a Boolean mask; None chooses everything."""
    if choice is None:
        return np.arange(size)
    indices = np.asarray(choice)
    if indices.dtype == bool and indices.shape == (size,):
        indices = np.flatnonzero(indices)
    if (
        indices.ndim != 1
        or indices.dtype.kind not in "iu"
        or not 0 < len(np.unique(indices)) == len(indices)
        or not 0 <= indices.min() <= indices.max() < size
    ):
        raise ArgumentError(
            f"{name} must choose at least one, by distinct indices from 0 to {size - 1} "
            f"or by {size} Booleans, got {choice!r}"
        )
    return indices.astype(np.int64)
