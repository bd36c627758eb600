"""Annealed importance sampling of the evidence for HUGE with K clusters."""

import math
from dataclasses import dataclass

import numpy as np

from hugedcm.dcm.arrays import Array
from hugedcm.dcm.likelihood import Likelihood
from hugedcm.huge.posterior import Prior
from hugedcm.sampling.evidence import Evidence, importance_sampling, ladder
from hugedcm.sampling.gibbs import draw_from_prior
from hugedcm.sampling.marginal import MarginalLikelihood
from hugedcm.sampling.moves import Position, Sampler, Steps

# Step sizes follow these extra particles alone. Tuned on the weighted ones, they would bias them.
PILOTS = 2
ADAPTATION_RATE = 0.2
FEWEST_EFFECTIVE_PARTICLES = 3.0


@dataclass(frozen=True)
class AnnealingSettings:
    clusters: int
    particles: int = 14
    temperatures: int = 1000
    seed: int = 0

    def __post_init__(self) -> None:
        for name, least in {"clusters": 1, "particles": 2, "temperatures": 2}.items():
            if (value := getattr(self, name)) < least:
                raise ValueError(f"{name} must be at least {least}, not {value}")


@dataclass(frozen=True)
class Annealed:
    log_weights: Array  # Independent, so those of runs with other seeds may be joined.

    @property
    def evidence(self) -> Evidence:
        return importance_sampling(self.log_weights)

    @property
    def effective_particles(self) -> float:
        weights = np.exp(self.log_weights - self.log_weights.max())
        return float(weights.sum() ** 2 / np.square(weights).sum())

    @property
    def reliable(self) -> bool:
        """If not, the estimate is probably too low, and by more than its error."""
        return self.effective_particles >= FEWEST_EFFECTIVE_PARTICLES


def anneal(
    likelihood: Likelihood, prior: Prior, around: Array, settings: AnnealingSettings
) -> Annealed:
    """Carry particles from the prior to the posterior, with one sweep a temperature.

    The proposals are shaped at `around`, (N, P), such as the means of a variational fit.
    """
    random = np.random.default_rng([settings.seed, settings.clusters])
    marginal = MarginalLikelihood.of_cohort(likelihood, prior)
    stand_in, steps = marginal.linearise(around), Steps.first(len(around), settings.clusters)
    replicas, powers = PILOTS + settings.particles, ladder(settings.temperatures)

    labels, parameters = draw_from_prior(prior, settings.clusters, replicas, random)
    position = Position(labels, parameters, marginal.squared_error(parameters))
    log_weights = np.zeros(replicas)
    for power, rise in zip(powers[1:], np.diff(powers), strict=True):
        log_weights += rise * marginal.log_density(position.squared_error).sum(axis=1)
        sweep = Sampler(marginal, prior, stand_in, power).sweep(position, steps, 1, random)
        position, steps = sweep.position, steps.adapted(sweep, ADAPTATION_RATE, slice(PILOTS))
    return Annealed(log_weights[PILOTS:])


def log_labellings(clusters: int, occupied: int) -> float:
    """What to add to F before comparing: it covers one labelling, and the evidence all."""
    return math.log(math.perm(clusters, occupied))
