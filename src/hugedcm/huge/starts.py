"""What a further start of the one-cluster fit can add to the best so far.

Most starts head for the same clusters, and differ only in a few subjects who have more than one
optimum. Such a start is not finished. Those subjects alone are, and each keeps its better optimum.
"""

import numpy as np

from hugedcm.dcm.arrays import Array, times
from hugedcm.dcm.inverses import inverses
from hugedcm.dcm.likelihood import Likelihood
from hugedcm.huge.ascent import climb_alone
from hugedcm.huge.posterior import Prior
from hugedcm.huge.state import Contest, State

# A subject's optimum is found to this many nats, and replaces another only if better by as many.
SUBJECT_TOLERANCE = 0.1


class Incumbent:
    def __init__(self, likelihood: Likelihood, prior: Prior, state: State) -> None:
        self._likelihood, self._prior, self._state = likelihood, prior, state
        self._precision = inverses(state.subjects.covariance)

    def _squared_distances(self, means: Array) -> Array:
        """In each subject's posterior SDs. A draw from that posterior is at about P."""
        apart = means - self._state.subjects.mean
        return (apart * times(self._precision, apart)).sum(axis=1)

    def is_joined_by(self, rival: State, _gain: float = 0.0) -> bool:
        """Whether most subjects are within half the distance of such a draw."""
        distances = self._squared_distances(rival.subjects.mean)
        return bool(np.median(distances) < len(self._prior.mean) / 4)

    def improved_by(self, rival: State) -> State | None:
        """The state with the rival's optima where they are better, if any is."""
        likelihood, prior, own = self._likelihood, self._prior, self._state
        elsewhere = np.flatnonzero(self._squared_distances(rival.subjects.mean) > len(prior.mean))
        rivals = Contest(likelihood, prior, own.mixture, rival.subjects, rival.statistics)
        climb_alone(likelihood, rivals, elsewhere, SUBJECT_TOLERANCE)
        contest = Contest(likelihood, prior, own.mixture, own.subjects, own.statistics)
        better = elsewhere[(rivals.score > contest.score + SUBJECT_TOLERANCE)[elsewhere]]
        adopted = contest.attempt(better, rivals.subjects.mean[better])
        return contest.conclude() if adopted.any() else None
