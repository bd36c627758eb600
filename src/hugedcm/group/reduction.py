"""Bayesian model reduction. Equation numbers are those of Friston et al. (2016)."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask, times
from hugedcm.group import checks
from hugedcm.group.checks import ArgumentError
from hugedcm.group.gaussian import (
    Gaussian,
    free_parameters,
    inverse,
    likelihood_of,
    log_density_at_zero,
    log_det,
    solve,
    symmetric,
)

# Models are scored in stacks of at most this many matrix entries (8 MB).
STACK_ENTRIES = 2**20


@dataclass(frozen=True)
class Reduction:
    """The reduced posterior, and the reduced log evidence minus the full one."""

    posterior: Gaussian
    log_evidence: Array


def reduce_model(prior: Gaussian, posterior: Gaussian, reduced_prior: Gaussian) -> Reduction:
    """What the data would have given under another prior, which may be singular. All are (P,)."""
    prior, posterior = checks.checked_model(prior, posterior)
    size = len(prior.mean)
    mean = checks.checked_array("reduced_prior.mean", reduced_prior.mean, size)
    name = "reduced_prior.covariance"
    covariance = checks.checked_array(name, reduced_prior.covariance, size, size)
    checks.check_prior_covariance(name, covariance, singular=True)
    changed = (prior.variance == 0) & ((np.diagonal(covariance) > 0) | (mean != prior.mean))
    if changed.any():
        raise ArgumentError(
            "reduced_prior must keep the parameters that prior fixes, "
            f"got changes to {np.flatnonzero(changed).tolist()}"
        )
    return change_prior(prior, posterior, Gaussian(mean, symmetric(covariance)))


@contextmanager
def proper_posterior() -> Iterator[None]:
    """Explain the one way in which valid densities can give a precision that is not positive."""
    try:
        yield
    except np.linalg.LinAlgError:
        raise ArgumentError(
            "posterior covariances must be no wider than their prior covariance, "
            "got ones so wide that the new posterior precision is not positive definite"
        ) from None


def change_prior(prior: Gaussian, posterior: Gaussian, reduced_prior: Gaussian) -> Reduction:
    """Eq. 8, unchecked. The posterior may be a stack, and so may the reduced prior's mean."""
    # Eq. 8 needs the reduced precision, which is infinite for a parameter that is off.
    # Integrating over z instead, where theta = mean + root @ z, is exact at any rank.
    free = free_parameters(prior)
    likelihood = likelihood_of(prior.marginal(free), posterior.marginal(free))
    reduced = reduced_prior.marginal(free)
    root = square_root(reduced.covariance)
    precision = np.eye(root.shape[1]) + root.T @ likelihood.precision @ root
    with proper_posterior():
        narrowing = log_det(precision)
    covariance = symmetric(root @ inverse(precision) @ root.T)
    slope = likelihood.slope - times(likelihood.precision, reduced.mean)
    shift = times(covariance, slope)
    at_mean = likelihood.constant + np.vecdot(likelihood.slope + slope, reduced.mean) / 2
    return Reduction(
        Gaussian(reduced.mean + shift, covariance).embedded(free, prior.mean),
        at_mean + (np.vecdot(slope, shift) - narrowing) / 2,
    )


def square_root(covariance: Array) -> Array:
    """R with R R' = covariance, whose rows are exactly zero where the variance is."""
    sd = np.sqrt(np.diagonal(covariance))
    on = sd > 0
    values, vectors = np.linalg.eigh(covariance[np.ix_(on, on)] / np.outer(sd[on], sd[on]))
    root = np.zeros((len(sd), len(values)))
    root[on] = sd[on, None] * vectors * np.sqrt(values.clip(min=0))
    return root


def switched_prior(prior: Gaussian, on: Mask) -> Gaussian:
    """The prior with free parameters fixed at zero wherever `on` (P,) is false."""
    on = on | (prior.variance == 0)
    return Gaussian(prior.mean * on, prior.covariance * np.outer(on, on))


def switched_posterior(prior: Gaussian, posterior: Gaussian, on: Mask) -> Gaussian:
    """The posterior, or a stack of them, under `switched_prior`."""
    if not is_diagonal(prior.covariance):
        return change_prior(prior, posterior, switched_prior(prior, on)).posterior
    # Under an independent prior, to switch parameters off is to condition on their being zero.
    free = prior.variance > 0
    off, kept = np.flatnonzero(free & ~on), np.flatnonzero(free & on)
    dropped, rest = posterior.marginal(off), posterior.marginal(kept)
    cross = posterior.covariance[..., off[:, None], kept]
    gain = np.linalg.solve(dropped.covariance, cross).mT
    rest = Gaussian(
        rest.mean - times(gain, dropped.mean), symmetric(rest.covariance - gain @ cross)
    )
    return rest.embedded(kept, np.where(free, 0, prior.mean))


def switch_evidence(prior: Gaussian, posterior: Gaussian, on: Mask) -> Array:
    """Log evidences (models,) against the full model, from switches (models, P)."""
    involved = (prior.variance > 0) & ~on.all(axis=0)
    # Parameters that are always on, and independent of the others a priori, integrate out.
    while ((linked := (prior.covariance[involved] != 0).any(axis=0)) != involved).any():
        involved = linked
    chosen = np.flatnonzero(involved)
    prior, posterior, on = prior.marginal(chosen), posterior.marginal(chosen), on[:, chosen]
    if is_diagonal(prior.covariance):
        return savage_dickey(prior, posterior, on)
    return correlated_evidence(prior, posterior, on)


def savage_dickey(prior: Gaussian, posterior: Gaussian, on: Mask) -> Array:
    """Posterior over prior density at zero, which costs only as much as there is to switch off."""
    evidence = np.empty(len(on))
    each_prior = -(np.log(prior.variance) + np.square(prior.mean) / prior.variance) / 2
    for models, off in equal_sized(~on):
        marginals = Gaussian(posterior.mean[off], blocks(posterior.covariance, off))
        evidence[models] = log_density_at_zero(marginals) - each_prior[off].sum(axis=1)
    return evidence


def correlated_evidence(prior: Gaussian, posterior: Gaussian, on: Mask) -> Array:
    """Eq. 8 over the parameters that are on, with the likelihood sliced at zero for the rest."""
    evidence = np.empty(len(on))
    likelihood = likelihood_of(prior, posterior)
    for models, kept in equal_sized(on):
        reduced = Gaussian(prior.mean[kept], blocks(prior.covariance, kept))
        reduced_precision = inverse(reduced.covariance)
        precision = blocks(likelihood.precision, kept) + reduced_precision
        slope = likelihood.slope[kept] + times(reduced_precision, reduced.mean)
        with proper_posterior():
            integral = (np.vecdot(slope, solve(precision, slope)) - log_det(precision)) / 2
        evidence[models] = likelihood.constant + log_density_at_zero(reduced) + integral
    return evidence


def equal_sized(masks: Mask) -> Iterator[tuple[Indices, Indices]]:
    """Batches of rows (n,) that have k true entries each, with those entries' columns (n, k)."""
    sizes = masks.sum(axis=1)
    for size in np.unique(sizes):
        rows = np.flatnonzero(sizes == size)
        step = max(1, STACK_ENTRIES // max(1, size * size))
        for start in range(0, len(rows), step):
            batch = rows[start : start + step]
            yield batch, np.nonzero(masks[batch])[1].reshape(len(batch), size)


def blocks(matrix: Array, indices: Indices) -> Array:
    return matrix[indices[:, :, None], indices[:, None, :]]


def is_diagonal(matrix: Array) -> bool:
    return bool(np.count_nonzero(matrix) == np.count_nonzero(np.diagonal(matrix)))
