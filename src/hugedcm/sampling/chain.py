"""One Markov chain over the HUGE model: its start, its warm-up, and its state as plain arrays."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hugedcm.core.arrays import Array, times
from hugedcm.core.likelihood import Likelihood
from hugedcm.huge.partitions import k_means, standardised
from hugedcm.huge.posterior import Prior, Subjects
from hugedcm.sampling.marginal import DIVERGED_ERROR, MarginalLikelihood, Quadratic
from hugedcm.sampling.metropolis import adaptation_rate, squared_length
from hugedcm.sampling.moves import Position, Sampler, StepSizes, Sweep

START_INFLATION = 2.0
LINEARISATIONS = 30
# Many tries a sweep while the chain looks for its partition, and then one every few sweeps.
EARLY_SPLIT_MERGES = 4
SPLIT_MERGE_PERIOD = 5


@dataclass(frozen=True)
class ChainSettings:
    clusters: int
    warmup: int = 300
    sweeps: int = 1000  # After the warm-up.
    kept: int = 1000  # At most; the sweeps are thinned evenly.
    seed: int = 0


@dataclass
class Trace:
    """D thinned draws of the mixture, and running moments over every sweep after the warm-up.

    A chain's file has each under its name, for users to read.
    """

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

    def accumulate(self, count: int, sweep: Sweep, noise: Array) -> None:
        """Add sweep number `count`, from 1, to the moments by Welford's method."""
        parameters = sweep.position.parameters[0]
        surprise = parameters - self.subject_mean
        self.subject_mean += surprise / count
        self.subject_squares += surprise * (parameters - self.subject_mean)
        # Not in place: a prior with one rate for all series gives it too few columns at first.
        self.noise_precision = self.noise_precision + (noise - self.noise_precision) / count
        self.subject_acceptance += (sweep.subjects_moved[0] - self.subject_acceptance) / count
        self.cluster_acceptance += (sweep.clusters_moved[0] - self.cluster_acceptance) / count

    def keep(self, row: int, sweep: Sweep, log_likelihood: float) -> None:
        population = sweep.population
        self.labels[row], self.weights[row] = sweep.position.labels[0], population.weights[0]
        self.centres[row] = population.centres[0]
        self.spreads[row] = np.sqrt(squared_length(population.colour[0]))
        self.log_likelihood[row] = log_likelihood


@dataclass
class Chain:
    """The whole state of a chain. `advance` changes it in place."""

    settings: ChainSettings
    random: np.random.Generator
    position: Position
    stand_in: Quadratic
    steps: StepSizes
    trace: Trace
    done: int = 0  # Sweeps, the warm-up included.

    @classmethod
    def start(
        cls,
        likelihood: Likelihood,
        prior: Prior,
        around: Subjects,
        settings: ChainSettings,
        number: int,
    ) -> Self:
        """Chain `number`, started at an over-dispersed draw from a one-cluster fit."""
        random = np.random.default_rng([settings.seed, settings.clusters, number])
        marginal = MarginalLikelihood.of_cohort(likelihood, prior)
        parameters = _dispersed(marginal, around, random)
        labels = k_means(standardised(prior, parameters), settings.clusters, random)
        trace = Trace.empty(prior, settings.clusters, min(settings.kept, settings.sweeps))
        first = Position(labels[None], parameters[None], marginal.squared_error(parameters[None]))
        steps = StepSizes.first(len(labels), settings.clusters)
        return cls(settings, random, first, marginal.linearise(around.mean), steps, trace)

    @property
    def remaining(self) -> int:
        return self.settings.warmup + self.settings.sweeps - self.done

    def advance(self, likelihood: Likelihood, prior: Prior, sweeps: int | None = None) -> None:
        """Run that many more sweeps, or to the end. Where a chain pauses does not change it."""
        marginal, warmup = MarginalLikelihood.of_cohort(likelihood, prior), self.settings.warmup
        sampler = Sampler(marginal, prior, self.stand_in)
        for _ in range(self.remaining if sweeps is None else min(sweeps, self.remaining)):
            sweep = sampler.sweep(self.position, self.steps, self._split_merges(), self.random)
            self.position = sweep.position
            if self.done < warmup:
                self._adapt(marginal, sweep)
                sampler = Sampler(marginal, prior, self.stand_in)
            else:
                self._record(marginal, sweep)
            self.done += 1

    def _split_merges(self) -> int:
        if self.done < self.settings.warmup // 2:
            return EARLY_SPLIT_MERGES
        return int(self.done % SPLIT_MERGE_PERIOD == 0)

    def _adapt(self, marginal: MarginalLikelihood, sweep: Sweep) -> None:
        warmup = self.settings.warmup
        self.steps = self.steps.adapted(sweep, adaptation_rate(self.done, warmup))
        seen, due = divmod(self.done + 1, max(warmup // LINEARISATIONS, 1))
        if not due:
            # An average fits the whole posterior, and not one draw. It forgets the early ones.
            fresh = marginal.linearise(self.position.parameters[0])
            self.stand_in = self.stand_in.towards(fresh, 3 / (seen + 5))

    def _record(self, marginal: MarginalLikelihood, sweep: Sweep) -> None:
        count, errors = self.done - self.settings.warmup + 1, sweep.position.squared_error[0]
        self.trace.accumulate(count, sweep, marginal.draw_noise(errors, self.random))
        row, rest = divmod(count * len(self.trace.labels), self.settings.sweeps)
        if rest < len(self.trace.labels):
            self.trace.keep(row - 1, sweep, float(marginal.log_density(errors).sum()))

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """A copy of the state that `numpy.savez` stores without pickle."""
        arrays = {
            "settings": np.array(json.dumps(asdict(self.settings))),
            "random": np.array(json.dumps(self.random.bit_generator.state)),
            "done": np.array(self.done),
        }
        for part in _PARTS:
            arrays |= {f"{part}.{key}": value for key, value in asdict(getattr(self, part)).items()}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]]) -> Self:
        random = np.random.default_rng()
        random.bit_generator.state = json.loads(arrays["random"].item())
        parts = {
            part: kind(*(np.array(arrays[f"{part}.{field.name}"]) for field in fields(kind)))
            for part, kind in _PARTS.items()
        }
        stored = json.loads(arrays["settings"].item())  # Older files have further keys.
        settings = ChainSettings(*(stored[field.name] for field in fields(ChainSettings)))
        return cls(settings, random, done=int(arrays["done"]), **parts)


_PARTS: dict[str, Any] = {
    "position": Position,
    "stand_in": Quadratic,
    "steps": StepSizes,
    "trace": Trace,
}


def _dispersed(
    marginal: MarginalLikelihood, around: Subjects, random: np.random.Generator
) -> Array:
    """An inflated draw for each subject, shortened until its parameters are valid."""
    white = random.standard_normal(around.mean.shape)
    offsets = START_INFLATION * times(np.linalg.cholesky(around.covariance), white)
    for _ in range(8):
        diverged = marginal.squared_error(around.mean + offsets).max(axis=1) >= DIVERGED_ERROR
        if not diverged.any():
            break
        offsets[diverged] /= 2
    return around.mean + offsets
