"""The `ascent` scheme: steps along the whole gradient of F, which therefore never falls.

Eq. 19 ignores that the Jacobian, and with it the term tr(G' Lambda G Sigma) of F, depends on the
mean. Adding that gradient gives a scheme that is right but slow: wherever the data say little,
subjects and clusters drag each other along in tiny steps. So F is treated as a function of the
subjects' means alone, with all else updated to fit, and climbed by L-BFGS. Its first guess at the
curvature is Gauss-Newton, with the cluster means following their members.
"""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from hugedcm.dcm.arrays import Array, Indices, times
from hugedcm.dcm.likelihood import Likelihood
from hugedcm.huge import updates
from hugedcm.huge.locations import Locations
from hugedcm.huge.posterior import Prior
from hugedcm.huge.state import Contest, State, settle

MEMORY = 20
SHORTENING = 3.0
TRIES = 3
MOST_DAMPING = 1e4
NEGLIGIBLE_STEP = 1e-3  # In posterior SDs.
# Curvature seen while F still gains this much a subject says nothing about the next step.
FAR_GAIN = 1.0


def ascend(likelihood: Likelihood, prior: Prior, state: State, tolerance: float) -> Iterator[State]:
    """Yield the state after each iteration, and stop once F has converged."""
    count = len(state.subjects.mean)
    pairs: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)
    subject_damping: Array = np.zeros(count)
    cluster_damping: Array = np.array(0.1)
    last: tuple[Array, Array] | None = None
    gain, converged = np.inf, False
    while not converged:
        means = state.subjects.mean
        gradient = free_energy_gradient(likelihood, prior, state)
        if last is not None:
            moved, bent = means - last[0], last[1] - gradient
            if np.vdot(moved, bent) > 0:
                pairs.append((moved, bent))
        solve = _gauss_newton(prior, state, subject_damping, float(cluster_damping))
        step = _quasi_newton_step(gradient, pairs, solve)

        new, joint_failures, subject_failures = _search_line(likelihood, prior, state, step)
        subject_damping = _adapt(subject_damping, subject_failures, floor=0.1)
        cluster_damping = _adapt(cluster_damping, np.array(joint_failures), floor=0.003)

        earlier_gain, gain = gain, new.free_energy - state.free_energy
        promised = float(np.vdot(step, gradient)) / 2
        converged = max(gain, promised, earlier_gain / 10) < tolerance
        last, state = (means, gradient), new
        if gain > FAR_GAIN * count or joint_failures == TRIES:
            pairs.clear()
            last = None
        yield state


def free_energy_gradient(likelihood: Likelihood, prior: Prior, state: State) -> Array:
    """dF/dmu_n, with shape (N, P)."""
    subjects, mixture = state.subjects, state.mixture
    everyone, noise = np.arange(len(subjects.mean)), subjects.noise_precision
    precision, pull = updates.empirical_prior(prior, mixture)
    curvature = likelihood.curvature_gradient(everyone, subjects.mean, subjects.covariance, noise)
    curvature[~np.isfinite(curvature).all(axis=1)] = 0.0
    published = (
        updates.data_gradient(state.statistics, noise) + pull - times(precision, subjects.mean)
    )
    return published + curvature


def _gauss_newton(
    prior: Prior, state: State, subject_damping: Array, cluster_damping: float
) -> Callable[[Array], Array]:
    """Multiplication by the inverse curvature of F in all means, the clusters following them."""
    mixture, size = state.mixture, prior.clustered
    precision, _ = updates.empirical_prior(prior, mixture)
    data = updates.data_precision(state.statistics, state.subjects.noise_precision)
    alone = np.linalg.inv(data + (1 + subject_damping[:, None, None]) * precision)
    locations = Locations(
        prior,
        mixture.assignments,
        mixture.clusters.precision,
        alone[:, :size, :size],
        cluster_damping,
    )

    def solve(gradient: Array) -> Array:
        step = times(alone, gradient)
        return step + times(alone[:, :, :size], locations.pull(step[:, :size]))

    return solve


def _quasi_newton_step(
    gradient: Array, pairs: deque[tuple[Array, Array]], solve: Callable[[Array], Array]
) -> Array:
    """The two-loop recursion of L-BFGS. SciPy's takes neither a preconditioner nor our search."""
    shares = []
    for moved, bent in reversed(pairs):
        shares.append(np.vdot(moved, gradient) / np.vdot(moved, bent))
        gradient = gradient - shares[-1] * bent
    step = solve(gradient)
    for (moved, bent), share in zip(pairs, reversed(shares), strict=True):
        step += (share - np.vdot(bent, step) / np.vdot(moved, bent)) * moved
    return step


def _search_line(
    likelihood: Likelihood, prior: Prior, state: State, step: Array
) -> tuple[State, int, Indices]:
    """Shorten the step until F rises. Also returns how often, for all and for each subject.

    Each subject is judged under the clusters that the whole step leads to. If F falls all the
    same, the last try leaves the clusters where they are, and then it cannot.
    """
    subjects = state.subjects
    # A step this short loses only to rounding, or to what the other subjects did to the cluster.
    spread = np.sqrt(np.diagonal(subjects.covariance, axis1=1, axis2=2))
    worth_shortening = np.abs(step / spread).max(axis=1) > NEGLIGIBLE_STEP
    for joint_failures in range(TRIES + 1):
        mixture = state.mixture
        if joint_failures < TRIES:
            ahead = subjects.mean + step
            mixture = updates.update_mixture(
                prior, mixture.assignments, ahead, subjects.covariance, mixture
            )
        contest = Contest(likelihood, prior, mixture, subjects, state.statistics)
        failures, who = np.zeros(len(step), dtype=np.int64), np.arange(len(step))
        for tried in range(TRIES):
            who = who[~contest.attempt(who, subjects.mean[who] + step[who] / SHORTENING**tried)]
            who = who[worth_shortening[who]]
            failures[who] += 1
        new = settle(prior, contest.conclude())
        if new.free_energy >= state.free_energy:
            return new, joint_failures, failures
        step = step / SHORTENING
    return state, joint_failures, failures  # Only rounding gets here.


def _adapt(damping: Array, failures: Indices, floor: float) -> Array:
    """Levenberg-Marquardt: more damping after a failed step, less after a good one."""
    raised = np.maximum(damping, floor / SHORTENING) * SHORTENING**failures
    return np.where(failures > 0, np.minimum(raised, MOST_DAMPING), damping / SHORTENING)
