"""The `published` scheme: Eqs. 15 to 23 in turn, on the schedule of the authors' 2018 toolbox.

Its Gauss-Newton step does not climb F, so a subject's update is undone if it lowers F. Where the
scheme stops therefore depends on its path.
"""

from collections.abc import Iterator

import numpy as np

from hugedcm.core.likelihood import Likelihood
from hugedcm.huge.posterior import Prior
from hugedcm.huge.state import State, SubjectOptimiser, prior_mixture

HALVINGS = 8
# The gradient that the scheme ignores is worth a few nats. A step that promises more and still
# fails has left the linear range, and undoing it would strand the subject far from its data.
OVERSHOOT_GAIN = 5.0
# The clusters are released once an iteration gains less than this a subject.
RELEASE_GAIN = 0.1


def iterate(
    likelihood: Likelihood, prior: Prior, state: State, tolerance: float
) -> Iterator[State]:
    """Yield the state after each iteration, and stop once F has converged."""
    gain = np.inf
    while gain >= tolerance:
        optimiser = SubjectOptimiser(
            likelihood, prior, state.mixture, state.subjects, state.statistics
        )
        _update_subjects(optimiser)
        new = optimiser.to_state()
        gain, state = new.free_energy - state.free_energy, new
        yield state


def iterate_from_prior(
    likelihood: Likelihood, prior: Prior, state: State, tolerance: float
) -> Iterator[State]:
    """Fit the subjects under the prior's cluster first, and only then let the cluster move."""
    unmoved, count = prior_mixture(prior), len(state.subjects.mean)
    gain = np.inf
    while gain >= RELEASE_GAIN * count:
        optimiser = SubjectOptimiser(likelihood, prior, unmoved, state.subjects, state.statistics)
        before = optimiser.score.sum()
        _update_subjects(optimiser)
        gain, state = optimiser.score.sum() - before, optimiser.to_state()
        yield state
    yield from iterate(likelihood, prior, state, tolerance)


def _update_subjects(optimiser: SubjectOptimiser) -> None:
    """A step that lowers F is undone. One that has plainly overshot is first halved."""
    step, promised = optimiser.gauss_newton_step()
    means, who = optimiser.subjects.mean.copy(), np.arange(len(step))
    for halving in range(HALVINGS):
        who = who[~optimiser.attempt(who, means[who] + step[who] / 2**halving)]
        who = who[promised[who] / 2**halving > OVERSHOOT_GAIN]
