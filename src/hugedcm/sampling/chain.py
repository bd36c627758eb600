"""One Markov chain over the HUGE model: its start, its warm-up, and its state as plain arrays."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from hugedcm.core.arrays import Array, times
from hugedcm.core.errors import require_at_least
from hugedcm.core.likelihood import Likelihood
from hugedcm.huge.partitions import k_means, standardised
from hugedcm.huge.posterior import Prior, Subjects
from hugedcm.sampling.marginal import DIVERGED_ERROR, MarginalLikelihood, Quadratic
from hugedcm.sampling.metropolis import adaptation_rate
from hugedcm.sampling.moves import Position, Sampler, StepSizes, Sweep
from hugedcm.sampling.trace import Trace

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
    start: Literal["kmeans", "random"] = "kmeans"

    def __post_init__(self) -> None:
        require_at_least(self, clusters=1, warmup=0, sweeps=1, kept=1)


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
        if settings.start == "kmeans":
            labels = k_means(standardised(prior, parameters), settings.clusters, random)
        else:
            labels = random.integers(settings.clusters, size=len(parameters))
        return cls(
            settings,
            random,
            Position(labels[None], parameters[None], marginal.squared_error(parameters[None])),
            marginal.linearise(around.mean),
            StepSizes.first(len(labels), settings.clusters),
            Trace.empty(prior, settings.clusters, min(settings.kept, settings.sweeps)),
        )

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
        settings = ChainSettings(**json.loads(arrays["settings"].item()))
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
    """An inflated draw for each subject, pulled in until its response does not diverge."""
    white = random.standard_normal(around.mean.shape)
    offsets = START_INFLATION * times(np.linalg.cholesky(around.covariance), white)
    for _ in range(8):
        diverged = marginal.squared_error(around.mean + offsets).max(axis=1) >= DIVERGED_ERROR
        if not diverged.any():
            break
        offsets[diverged] /= 2
    return around.mean + offsets
