"""The `ascent` scheme: steps along the whole gradient of F, which therefore never falls.

Eq. 19 ignores that the Jacobian, and with it the term tr(G' Lambda G Sigma) of F, depends on the
mean. Adding that gradient gives a scheme that is right but slow: wherever the data say little,
subjects and clusters drag each other along in tiny steps. So F is treated as a function of the
subjects' means alone, with all else updated to fit, and all means are moved at once.
"""

from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask, times
from hugedcm.core.inverses import inverses
from hugedcm.core.likelihood import Likelihood
from hugedcm.huge import updates
from hugedcm.huge.linear_response import LinearResponse
from hugedcm.huge.partitions import eliminate_unclustered
from hugedcm.huge.posterior import Prior, Subjects
from hugedcm.huge.scoring import extend_step
from hugedcm.huge.state import SETTLING_SWEEPS, STRICT_COHORT, State, SubjectOptimiser

SHORTENING = 3.0
TRIES = 3
CLUSTER_DAMPING_FLOOR, MOST_DAMPING = 0.003, 1e4
MOST_SUBJECT_DAMPING = 1e10
NEGLIGIBLE_STEP = 1e-3  # In posterior SDs.
MOST_STEPS_ALONE = 200
MOST_SWEEPS, MOST_EXTENDED_SWEEPS = 10, 3
# After a step that gained less than this share of its promise, the clusters' covariances rest.
KEPT_PROMISE = 0.4
# The adjoint pass costs more than the Jacobian, and is worth a few nats a subject. It is left out
# while Eq. 19 alone promises each subject this much.
FAR_PROMISE = 2.0
# Curvature seen while F still gains this much a subject says nothing about the next step.
FAR_GAIN = 0.3
# Subjects whose steps together are worth less than this share of the promise stay where they are,
# and need no integration.
IDLE_SHARE = 0.05


MEMORY = 20
# Damping adds a multiple of a subject's prior precision. A subject that needs more than this has
# delicate dynamics, usually unstable ones, whose data can be a million times stiffer than its
# prior. No such multiple would shorten its step, so its data's precision is multiplied too.
DELICATE_DAMPING = 100.0
SETTLED_SHARE = 0.002  # A sweep that adds less than this share of the gain is the last.


def ascend(likelihood: Likelihood, prior: Prior, state: State, tolerance: float) -> Iterator[State]:
    """Yield the state after each iteration, and stop once F has converged."""
    count, secants = len(state.subjects.mean), Secants()
    subject_damping: Array = np.zeros(count)
    cluster_damping: Array = np.array(0.1)
    curvature, stale = np.zeros_like(state.subjects.mean), np.ones(count, dtype=bool)
    delicate = np.zeros(count, dtype=bool)
    gain, promised, converged = np.inf, 0.0, False
    extend = prior.subjects > STRICT_COHORT
    while not converged:
        subjects, gradient = state.subjects, published_gradient(prior, state)
        plain_promise = np.vdot(gradient, times(subjects.covariance, gradient)) / 2
        far = plain_promise > FAR_PROMISE * count and gain > FAR_GAIN * count
        if not far:
            stale |= ~delicate & (subject_damping > DELICATE_DAMPING)
            delicate |= subject_damping > DELICATE_DAMPING
            for exact in False, True:
                who = np.flatnonzero(stale & (delicate == exact))
                curvature[who] = curvature_gradient(likelihood, subjects, who, exact)
            gradient, stale = gradient + curvature, np.zeros(count, dtype=bool)
            secants.see(subjects.mean, gradient)
        most_sweeps = MOST_EXTENDED_SWEEPS if extend else MOST_SWEEPS
        sweeps = 1 if far or gain < KEPT_PROMISE * promised else most_sweeps
        solve = gauss_newton(prior, state, subject_damping, float(cluster_damping), sweeps, extend)
        step = secants.step(gradient, solve)
        promised = float(np.vdot(step, gradient)) / 2
        if not np.isfinite(promised):
            raise FloatingPointError("the curvature of F is not positive definite")
        if promised < FAR_GAIN * count:
            step[_idle(prior, state, step, IDLE_SHARE * max(promised, tolerance))] = 0.0

        new, joint_failures, subject_failures = _search_line(likelihood, prior, state, step, extend)
        subject_damping = _adapt(subject_damping, subject_failures, 0.1, MOST_SUBJECT_DAMPING)
        cluster_damping = _adapt(
            cluster_damping, np.array(joint_failures), CLUSTER_DAMPING_FLOOR, MOST_DAMPING
        )
        stale |= (new.subjects.mean != subjects.mean).any(axis=1)

        earlier_gain, gain, state = gain, new.free_energy - state.free_energy, new
        converged = not far and max(gain, promised, earlier_gain / 10) < tolerance
        if extend and not far and gain < 10 * tolerance:
            # An extended step can stall short of the optimum, so plain ones have the last word.
            extend, converged, gain, promised = False, False, np.inf, 0.0
            cluster_damping = np.array(CLUSTER_DAMPING_FLOOR)
        if gain > FAR_GAIN * count or joint_failures:
            secants.forget()
        yield state


def climb_alone(
    likelihood: Likelihood, optimiser: SubjectOptimiser, who: Indices, tolerance: float
) -> None:
    """Take these subjects each to its own optimum, under the optimiser's fixed mixture."""
    subjects, lengths = optimiser.subjects, np.ones(len(optimiser.score))
    for _ in range(MOST_STEPS_ALONE):
        if not len(who):
            return
        before, (published, _promised) = optimiser.score[who], optimiser.gauss_newton_step()
        curvature = curvature_gradient(likelihood, subjects, who)
        step = published[who] + times(subjects.covariance[who], curvature)
        kept = optimiser.attempt(who, subjects.mean[who] + lengths[who, None] * step)
        lengths[who] = np.where(kept, np.minimum(1.5 * lengths[who], 1), lengths[who] / SHORTENING)
        who = who[np.where(kept, optimiser.score[who] - before, lengths[who]) > tolerance]


def published_gradient(prior: Prior, state: State) -> Array:
    """The part of dF/dmu_n that Eq. 19 knows, with shape (N, P)."""
    precision, information = updates.empirical_prior(prior, state.mixture)
    data = updates.data_gradient(state.statistics, state.subjects.noise_precision)
    return data + information - times(precision, state.subjects.mean)


def curvature_gradient(
    likelihood: Likelihood, subjects: Subjects, who: Indices, exact: bool = False
) -> Array:
    """The part of dF/dmu_n that Eq. 19 omits. It is zero where single precision overflows."""
    if not len(who):
        return subjects.mean[who]
    gradient = likelihood.curvature_gradient(
        who, subjects.mean[who], subjects.covariance[who], subjects.noise_precision[who], exact
    )
    return np.where(np.isfinite(gradient).all(axis=1, keepdims=True), gradient, 0.0)


def _idle(prior: Prior, state: State, step: Array, budget: float) -> Mask:
    """The subjects with the shortest steps, as long as these are worth under `budget` nats."""
    curvature = updates.data_precision(state.statistics, state.subjects.noise_precision)
    curvature += updates.empirical_prior(prior, state.mixture)[0]
    worth = (step * times(curvature, step)).sum(axis=1) / 2
    order, idle = np.argsort(worth), np.zeros(len(step), dtype=bool)
    idle[order] = np.cumsum(worth[order]) < budget
    return idle & (idle.mean() > 0.25)  # A few do not pay for packing the others anew.


def _search_line(
    likelihood: Likelihood, prior: Prior, state: State, step: Array, extend: bool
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
            if extend and not joint_failures:
                old = state.mixture.clusters
                mixture = extend_step(old, mixture, subjects.covariance, means_follow=False)
        optimiser = SubjectOptimiser(likelihood, prior, mixture, subjects, state.statistics)
        failures, who = np.zeros(len(step), dtype=np.int64), np.flatnonzero(step.any(axis=1))
        for tried in range(TRIES):
            who = who[~optimiser.attempt(who, subjects.mean[who] + step[who] / SHORTENING**tried)]
            who = who[worth_shortening[who]]
            failures[who] += 1
        new = optimiser.to_state(SETTLING_SWEEPS)
        if new.free_energy >= state.free_energy:
            return new, joint_failures, failures
        step = step / SHORTENING
    return state, joint_failures, failures  # Only rounding gets here.


def _adapt(damping: Array, failures: Indices, floor: float, most: float) -> Array:
    """Levenberg-Marquardt: more damping after a failed step, less after a good one."""
    raised = np.maximum(damping, floor / SHORTENING) * SHORTENING**failures
    return np.where(failures > 0, np.minimum(raised, most), damping / SHORTENING)


def gauss_newton(
    prior: Prior,
    state: State,
    subject_damping: Array,
    cluster_damping: float,
    sweeps: int,
    extend: bool = False,
) -> Callable[[Array], Array]:
    """From a gradient of F to the step of all means, if the model were linear.

    The clusters' means follow their members at once. Their covariances follow in up to `sweeps`
    turns, which a large cohort needs most: its prior is too weak to hold them. With
    `extend`, each turn is lengthened by Fisher scoring.
    """
    subjects, size = state.subjects, prior.clustered
    prior_precision, prior_information = updates.empirical_prior(prior, state.mixture)
    data = updates.data_precision(state.statistics, subjects.noise_precision)
    stiffening = np.maximum(subject_damping / DELICATE_DAMPING, 1)
    data = stiffening[:, None, None] * data + subject_damping[:, None, None] * prior_precision
    precision, following, unclustered = eliminate_unclustered(prior, data)
    origin, assignments = subjects.mean[:, :size], state.mixture.assignments
    total = precision + prior_precision[:, :size, :size]
    balanced = (
        times(total, origin) - prior_information[:, :size]
    )  # The data's information, were the gradient 0.
    first = inverses(total)
    undamping = subjects.covariance[:, :size, :size] - first

    def solve(gradient: Array) -> Array:
        data_information = balanced + gradient[:, :size] + times(following.mT, gradient[:, size:])
        mixture, means, gained = state.mixture, origin, 0.0
        curvature, information, alone = total, prior_information[:, :size], first
        for sweep in range(1, sweeps + 1):
            slope = data_information + information - times(curvature, means)
            response = LinearResponse(
                prior, assignments, mixture.clusters.precision, alone, cluster_damping
            )
            step = times(alone, slope)
            step += times(alone, response.information(step))
            means, gain = means + step, float(np.vdot(step, slope))
            gained += gain
            if sweep == sweeps or gain <= SETTLED_SHARE * gained:
                break
            covariances, old = alone + undamping, mixture.clusters
            mixture = updates.update_mixture(prior, assignments, means, covariances, mixture)
            if extend:
                mixture = extend_step(old, mixture, covariances, means_follow=True)
            cluster_precision, information = updates.cluster_prior(mixture)
            curvature = precision + cluster_precision
            alone = inverses(curvature)
            if not np.isfinite(alone).all():  # The guess of the covariances has overshot.
                break
        shift = means - origin
        return np.hstack([shift, times(following, shift) + times(unclustered, gradient[:, size:])])

    return solve


class Secants:
    """L-BFGS, for what Gauss-Newton misses. SciPy's takes no first guess, nor our search."""

    def __init__(self) -> None:
        self._pairs: deque[tuple[Array, Array]] = deque(maxlen=MEMORY)
        self._last: tuple[Array, Array] | None = None

    def forget(self) -> None:
        self._pairs.clear()
        self._last = None

    def see(self, means: Array, gradient: Array) -> None:
        if self._last is not None:
            moved, bent = means - self._last[0], self._last[1] - gradient
            if np.vdot(moved, bent) > 0:
                self._pairs.append((moved, bent))
        self._last = means, gradient

    def step(self, gradient: Array, solve: Callable[[Array], Array]) -> Array:
        """The two-loop recursion."""
        shares = []
        for moved, bent in reversed(self._pairs):
            shares.append(np.vdot(moved, gradient) / np.vdot(moved, bent))
            gradient = gradient - shares[-1] * bent
        step = solve(gradient)
        for (moved, bent), share in zip(self._pairs, reversed(shares), strict=True):
            step += (share - np.vdot(bent, step) / np.vdot(moved, bent)) * moved
        return step
