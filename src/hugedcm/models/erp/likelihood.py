"""The likelihood of a cohort's recordings, and where searches of it start."""

import hashlib
from collections.abc import Sequence

import numpy as np

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.likelihood import Likelihood, Statistics
from hugedcm.core.threads import Team
from hugedcm.models.erp.network import SourceNetwork
from hugedcm.models.erp.noise import ErpRun, NoiseShape
from hugedcm.models.erp.pilot import Pilot
from hugedcm.models.erp.prediction import WhitenedRecording, as_statistics
from hugedcm.models.erp.recording import ErpRecording


def piloted_run(network: SourceNetwork, recording: ErpRecording, as_in_spm: bool) -> ErpRun:
    """With SPM's shape of the noise or an estimate of it, and a start under the usual priors."""
    prior = network.prior_mean, network.prior_variance(as_in_spm)
    pilot = Pilot(network, recording, *prior)
    if as_in_spm:
        noise = NoiseShape.autoregressive(recording)
        start = pilot.start(noise, as_in_spm)
    else:
        noise, start = pilot.noise_and_start()
    return ErpRun(recording, noise, start, _checksum(network, *prior))


def _checksum(network: SourceNetwork, mean: Array, variance: Array) -> str:
    return hashlib.sha256(
        repr((network.names, mean.tolist(), variance.tolist())).encode()
    ).hexdigest()


class ErpLikelihood(Likelihood):
    """Over the network's parameters. One noise precision serves all of a subject's modes."""

    def __init__(
        self, network: SourceNetwork, runs: Sequence[ErpRun], as_in_spm: bool, threads: int = 1
    ) -> None:
        self._network, self._runs, self._as_in_spm = network, runs, as_in_spm
        self._subjects = [WhitenedRecording(network, one.recording, one.noise) for one in runs]
        self._map = Team(threads).map
        self.observations = np.array([one.noise.observations for one in runs], dtype=float)
        self.log_normalisers = np.array([one.log_normaliser for one in self._subjects])
        self.valid_point = network.prior_mean
        # Data without noise are charged the error of their noise's bound, or its precision would
        # grow without end.
        self._least_errors = self.observations * [one.noise.is_negligible for one in runs]

    def starts(self, subjects: Indices, mean: Array, variance: Array) -> Array:
        """At the prior mean a dipole has no moment, and the data no slope in anything else."""
        checksum = _checksum(self._network, mean, variance)

        def start(run: ErpRun) -> Array:
            if run.start_prior == checksum:
                return run.start
            pilot = Pilot(self._network, run.recording, mean, variance)
            return pilot.start(run.noise, self._as_in_spm)

        return np.array(self._map(start, [self._runs[subject] for subject in subjects]))

    def _statistics(self, subjects: Indices, means: Array, jacobian: bool) -> Statistics:
        def products(row: int) -> Array | None:
            columns = self._subjects[subjects[row]].columns(means[row], jacobian)
            return None if columns is None else columns.T @ columns

        found = as_statistics(self._map(products, range(len(subjects))), means.shape[1] * jacobian)
        found.squared_error[:, 0] += self._least_errors[subjects]
        return found

    def squared_error(self, subjects: Indices, means: Array) -> Array:
        return self._statistics(subjects, means, jacobian=False).squared_error

    def linearise(self, subjects: Indices, means: Array) -> Statistics:
        return self._statistics(subjects, means, jacobian=True)
