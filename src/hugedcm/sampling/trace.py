"""What a chain remembers, in memory that does not grow with its length."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from hugedcm.core.arrays import Array
from hugedcm.huge.posterior import Prior
from hugedcm.sampling.metropolis import squared_length
from hugedcm.sampling.moves import Sweep


@dataclass
class Trace:
    """D thinned draws of the mixture, and running moments over every sweep after the warm-up."""

    labels: NDArray[np.int16]  # (D, N)
    weights: Array  # (D, K)
    centres: Array  # (D, K, C)
    spreads: Array  # The SD of members about their centre: (D, K, C)
    log_likelihood: Array  # (D,)
    subject_mean: Array  # (N, P)
    subject_squares: Array  # Summed about that mean: (N, P)
    noise_precision: Array  # (N, R)
    subject_acceptance: Array  # (N,)
    cluster_acceptance: Array  # (K,)

    @classmethod
    def empty(cls, prior: Prior, clusters: int, draws: int) -> Self:
        count, total = prior.subjects, len(prior.mean)
        return cls(
            labels=np.zeros((draws, count), dtype=np.int16),
            weights=np.zeros((draws, clusters)),
            centres=np.zeros((draws, clusters, prior.clustered)),
            spreads=np.zeros((draws, clusters, prior.clustered)),
            log_likelihood=np.zeros(draws),
            subject_mean=np.zeros((count, total)),
            subject_squares=np.zeros((count, total)),
            noise_precision=np.zeros(prior.noise_rate.shape),
            subject_acceptance=np.zeros(count),
            cluster_acceptance=np.zeros(clusters),
        )

    def accumulate(self, count: int, sweep: Sweep, noise_precision: Array) -> None:
        """Add sweep number `count`, from 1, to the moments by Welford's method."""
        parameters = sweep.position.parameters[0]
        surprise = parameters - self.subject_mean
        self.subject_mean += surprise / count
        self.subject_squares += surprise * (parameters - self.subject_mean)
        self.noise_precision += (noise_precision - self.noise_precision) / count
        self.subject_acceptance += (sweep.subjects_moved[0] - self.subject_acceptance) / count
        self.cluster_acceptance += (sweep.clusters_moved[0] - self.cluster_acceptance) / count

    def keep(self, row: int, sweep: Sweep, log_likelihood: float) -> None:
        population = sweep.population
        self.labels[row], self.weights[row] = sweep.position.labels[0], population.weights[0]
        self.centres[row] = population.centres[0]
        self.spreads[row] = np.sqrt(squared_length(population.colour[0]))
        self.log_likelihood[row] = log_likelihood
