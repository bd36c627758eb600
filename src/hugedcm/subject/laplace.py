"""Variational Laplace: damped Gauss-Newton steps to the mode, alternating with the noise.

Subjects advance together so that they fill the vector lanes, but share nothing else.
"""

from dataclasses import replace

import numpy as np

from hugedcm.core.arrays import Array, Indices, times
from hugedcm.core.likelihood import Likelihood, valid_start
from hugedcm.subject import steps
from hugedcm.subject.expansion import Expansion, derivatives, log_joint_at, whiten
from hugedcm.subject.fits import SubjectFits
from hugedcm.subject.hessian import with_hessian
from hugedcm.subject.priors import SubjectPrior

MAX_ITERATIONS = 512
TOLERANCE = 1e-6  # In nats.
_MOST_CURVATURE_ENTRIES = 2**17  # Of starts that climb together.


def fit_laplace(
    likelihood: Likelihood,
    prior: SubjectPrior,
    subjects: Indices | None = None,
    *,
    extra_starts: int = 0,
    seed: int = 0,
    by_evidence: bool = False,
    max_iterations: int = MAX_ITERATIONS,
) -> SubjectFits:
    """Fit `subjects` (by default all) from their own starts, and from draws of the prior.

    All subjects get the same draws, so that a fit does not depend on who else is in the cohort.
    The highest mode wins, or `by_evidence` the one with the highest free energy.
    """
    if extra_starts < 0:
        raise ValueError(f"extra_starts must be at least 0, not {extra_starts}")
    who = np.arange(len(likelihood.observations)) if subjects is None else subjects
    draws = np.random.default_rng(seed).standard_normal((extra_starts, prior.rank))
    attempts = [climb(likelihood, prior, who, own_starts(likelihood, prior, who), max_iterations)]
    together = max(_MOST_CURVATURE_ENTRIES // (len(who) * prior.rank**2), 1)
    for some in (draws[first : first + together] for first in range(0, extra_starts, together)):
        rows = np.tile(who, len(some)), some.repeat(len(who), axis=0)
        fits = climb(likelihood, prior, *rows, max_iterations)
        attempts += [fits[own] for own in np.arange(len(fits.mean)).reshape(len(some), -1)]
    return SubjectFits.best_of(attempts, by_evidence)


def own_starts(likelihood: Likelihood, prior: SubjectPrior, subjects: Indices) -> Array:
    """The likelihood's choice, usually the prior mean, in the prior's coordinates: (n, rank)."""
    return prior.coordinates(likelihood.starts(subjects, prior.mean, prior.covariance.diagonal()))


def resume_stalled(likelihood: Likelihood, prior: SubjectPrior, fits: SubjectFits) -> SubjectFits:
    """The fits of all subjects, with those that did not converge climbing on once more.

    The damping and the secant correction start afresh, which frees a search that they held back.
    """
    if not len(stalled := np.flatnonzero(~fits.converged)):
        return fits
    resumed = climb(likelihood, prior, stalled, prior.coordinates(fits.mean[stalled]))
    resumed = replace(resumed, iterations=resumed.iterations + fits.iterations[stalled])
    rows = np.arange(len(fits.mean))
    rows[stalled] = len(rows) + np.arange(len(stalled))
    return SubjectFits.join([fits, resumed])[rows]


def climb(
    likelihood: Likelihood,
    prior: SubjectPrior,
    subjects: Indices,
    starts: Array,
    max_iterations: int = MAX_ITERATIONS,
    tolerance: float = TOLERANCE,
) -> SubjectFits:
    """Climb from `starts` (n, rank), which are in the prior's coordinates.

    A subject has converged when neither an undamped step nor an update of the noise promises
    `tolerance` nats.
    """
    count, observations = len(subjects), likelihood.observations[subjects, None]
    first = prior.parameters(starts)
    valid, statistics = valid_start(
        likelihood, subjects, first, prior.mean, _refuges(likelihood, prior, subjects)
    )
    coordinates = np.where((valid == first).all(axis=1)[:, None], starts, prior.coordinates(valid))
    statistics = whiten(statistics, prior)

    def expand(rows: Indices, absorbed: Array | float) -> Expansion:
        # F is stationary in h where exp(h) tr(G'G Sigma) joins the error. Taking that term from
        # the observations instead (MacKay's form) has the same solution, and settles sooner.
        left = np.maximum(observations[rows] - absorbed, 0.0)
        errors = statistics.squared_error[rows]
        noise = prior.noise.of(subjects[rows]).mode(left, errors) if prior.noise else 0 * errors
        return Expansion.at(coordinates[rows], statistics[rows], noise)

    active = np.arange(count)
    expansion = expand(active, 0.0)
    damping = np.full(count, steps.FIRST_DAMPING)
    iterations = np.zeros(count, dtype=np.int64)
    converged = np.zeros(count, dtype=bool)
    correction = np.zeros_like(expansion.curvature)
    for _ in range(max_iterations):
        here = expansion[active]
        corrected = here.curvature + correction[active]
        step, promised = steps.damped_step(here.gradient, corrected, damping[active])
        ahead = coordinates[active] + step
        trial = whiten(likelihood.linearise(subjects[active], prior.parameters(ahead)), prior)
        saved = statistics.squared_error[active] - trial.squared_error
        gain = (np.exp(here.log_precision) * saved).sum(axis=1) / 2
        gain -= (step * (ahead - step / 2)).sum(axis=1)
        better = gain > 0
        coordinates[active[better]], statistics[active[better]] = ahead[better], trial[better]
        damping[active] = steps.adapt_damping(damping[active], gain, promised)
        gradient, curvature = derivatives(ahead, trial, here.log_precision)
        expected = times((here.curvature + curvature) / 2, step)
        correction[active] = steps.update_correction(
            correction[active], step, expected, here.gradient - gradient, gain
        )
        iterations[active] += 1

        expansion[active] = new = expand(active, here.absorbed)
        noise_gain = (np.square(new.absorbed - here.absorbed) / (4 * observations[active])).sum(
            axis=1
        )
        noise_gain *= prior.noise is not None
        converged[active] = new.remaining_gain + noise_gain < tolerance
        stuck = ~better & (promised + noise_gain < steps.SMALLEST_GAIN)
        active = active[~(converged[active] | stuck)]
        if not len(active):
            break

    if likelihood.is_irregular:
        expansion = with_hessian(expansion, likelihood, prior, subjects, coordinates)
    point = subjects, observations, coordinates, statistics.squared_error
    return SubjectFits(
        mean=prior.parameters(coordinates),
        covariance=expansion.covariance(prior),
        noise_log_precision=expansion.log_precision,
        squared_error=statistics.squared_error,
        free_energy=expansion.free_energy(prior, *point) + likelihood.log_normaliser(subjects),
        log_joint=log_joint_at(prior, *point) + likelihood.log_normaliser(subjects),
        iterations=iterations,
        converged=converged,
    )


def _refuges(likelihood: Likelihood, prior: SubjectPrior, subjects: Indices) -> Array | None:
    """The subjects' valid points, with the values that the prior fixes or ties."""
    if (points := likelihood.valid_point) is None:
        return None
    return prior.parameters(
        prior.coordinates(points[subjects] if points.ndim == 2 else points[None])
    )
