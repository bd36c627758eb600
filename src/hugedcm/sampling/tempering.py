"""Parallel tempering for one subject's model.

Shapes use M chains, T temperatures, P parameters and the prior's rank D. The sampler works in
the D coordinates in which the prior is standard normal.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hugedcm.core.arrays import Array, Mask, times
from hugedcm.core.draws import factorise
from hugedcm.core.likelihood import Likelihood
from hugedcm.sampling import diagnostics, evidence, metropolis
from hugedcm.sampling.evidence import Evidence
from hugedcm.sampling.marginal import DIVERGED_ERROR
from hugedcm.sampling.target import SubjectTarget
from hugedcm.subject.priors import SubjectPrior

REFITS = 20
# A fitted covariance counts the local curvature as this many draws a dimension.
CURVATURE_DRAWS = 20
# Where parameters can be invalid, so many draws measure the share of the prior that is not.
PRIOR_DRAWS = 8192
# Next to invalid parameters lie log likelihoods too low to average. This share of the valid draws
# is left out with them, if they are also so many nats below the median.
WORST_SHARE, NEGLIGIBLE_NATS = 0.1, 50.0


@dataclass(frozen=True)
class TemperingSettings:
    chains: int = 4
    temperatures: int = 32
    warmup: int = 500
    sweeps: int = 1000  # After the warm-up.
    seed: int = 0


@dataclass(frozen=True)
class Tempered:
    draws: Array  # From the posterior: (M, sweeps, P)
    powers: Array  # (T,)
    log_likelihood: Array  # (M, sweeps, T)
    multivariate_psrf: float
    valid_share: Evidence  # The logarithm of the share of the prior that the walkers kept to.

    @property
    def converged(self) -> bool:
        return self.multivariate_psrf < diagnostics.LARGEST_PSRF

    @property
    def thermodynamic_integration(self) -> Evidence:
        return self._in_all(evidence.thermodynamic_integration(self.powers, self.log_likelihood))

    @property
    def stepping_stones(self) -> Evidence:
        return self._in_all(evidence.stepping_stones(self.powers, self.log_likelihood))

    def _in_all(self, within: Evidence) -> Evidence:
        share = self.valid_share
        return Evidence(
            within.log_evidence + share.log_evidence, math.hypot(within.error, share.error)
        )


@dataclass(frozen=True)
class _Walkers:
    points: Array  # (M, T, D)
    log_likelihood: Array  # (M, T)


@dataclass(frozen=True)
class _Proposals:
    """A Gaussian that resembles each temperature's target, and the size of steps within it."""

    mean: Array  # (T, D)
    whiten: Array  # (T, D, D)
    colour: Array
    step: Array  # (T,)

    def refitted(self, history: Array, local_covariance: Array) -> Self:
        """To recent points (sweeps, M, T, D), steadied by the Laplace covariances (T, D, D)."""
        points = history.reshape(-1, *self.mean.shape).swapaxes(0, 1)
        mean, (_, count, size) = points.mean(axis=1), points.shape
        deviations, weight = points - mean[:, None], CURVATURE_DRAWS * size
        covariance = (deviations.mT @ deviations + weight * local_covariance) / (count + weight)
        root, inverse_root = factorise(covariance)
        return replace(self, mean=mean, whiten=inverse_root.mT, colour=root.mT)


class _Target(SubjectTarget):
    def __init__(
        self, likelihood: Likelihood, subject: int, prior: SubjectPrior, powers: Array
    ) -> None:
        super().__init__(likelihood, subject, prior)
        self.powers, self._lowest = powers, -np.inf

    def keep_to_valid(self, starts: Array, random: np.random.Generator) -> tuple[Array, Evidence]:
        """Cut the invalid parameters out of every temperature's target, the prior's too.

        Returns the starts (M, T, D) with draws in place of those, and the log share that is left.
        """
        draws = random.standard_normal((PRIOR_DRAWS, self.size))
        heights = self.log_likelihood(draws)
        if not len(valid := heights[heights > -DIVERGED_ERROR / 2]):
            raise FloatingPointError(f"none of {PRIOR_DRAWS} draws from the prior is valid")
        lowest = min(
            float(np.quantile(valid, WORST_SHARE)), float(np.median(valid)) - NEGLIGIBLE_NATS
        )
        self._lowest = max(lowest, -DIVERGED_ERROR / 2)
        kept = draws[heights > self._lowest]
        spare = kept[random.integers(len(kept), size=starts.shape[:-1])]
        share = len(kept) / PRIOR_DRAWS
        starts = np.where(self.log_likelihood(starts)[..., None] > self._lowest, starts, spare)
        return starts, Evidence(math.log(share), math.sqrt((1 - share) / len(kept)))

    def evaluate(self, points: Array) -> _Walkers:
        return _Walkers(points, self.log_likelihood(points))

    def log_density(self, walkers: _Walkers) -> Array:
        density = self.powers * walkers.log_likelihood + self.log_prior(walkers.points)
        return np.where(walkers.log_likelihood > self._lowest, density, -np.inf)

    def local_covariance(self, points: Array) -> Array:
        """Averaged over chains as covariances, so that a nearly diverged one cannot dominate."""
        _, strengths, axes = self.expand(points)
        variances = 1 / (1 + self.powers[:, None] * strengths)
        return ((axes * variances[..., None, :]) @ axes.mT).mean(axis=0)


def temper(
    likelihood: Likelihood,
    subject: int,
    prior: SubjectPrior,
    settings: TemperingSettings,
    starts: Array | None = None,
) -> Tempered:
    """Start each chain at its row of `starts` (M, P), or every walker at its own prior draw.

    A sweep is one call of the likelihood.
    """
    random, powers = np.random.default_rng(settings.seed), evidence.ladder(settings.temperatures)
    target = _Target(likelihood, subject, prior, powers)
    first: Array = random.standard_normal((settings.chains, len(powers), target.size))
    if starts is not None:
        first[:] = prior.coordinates(starts)[:, None]
    valid_share = Evidence(0.0, 0.0)
    if prior.noise is None:  # Otherwise a large noise can explain anything, if poorly.
        first, valid_share = target.keep_to_valid(first, random)
    walkers, proposals = _warm_up(target, target.evaluate(first), settings.warmup, random)

    points = np.empty((settings.chains, settings.sweeps, target.size))
    log_likelihood = np.empty((settings.chains, settings.sweeps, len(powers)))
    for sweep in range(settings.sweeps):
        walkers, _ = _move(target, walkers, proposals, random)
        walkers = _swap(powers, walkers, random)
        points[:, sweep], log_likelihood[:, sweep] = walkers.points[:, -1], walkers.log_likelihood
    return Tempered(
        draws=target.parameters(points),
        powers=powers,
        log_likelihood=log_likelihood,
        multivariate_psrf=diagnostics.multivariate_psrf(points),
        valid_share=valid_share,
    )


def _warm_up(
    target: _Target, walkers: _Walkers, sweeps: int, random: np.random.Generator
) -> tuple[_Walkers, _Proposals]:
    count, size = len(target.powers), target.size
    identity, step = np.tile(np.eye(size), (count, 1, 1)), np.full(count, metropolis.FIRST_STEP)
    proposals = _Proposals(np.zeros((count, size)), identity, identity, step)
    history = np.empty((sweeps, *walkers.points.shape))
    for sweep in range(sweeps):
        walkers, moved = _move(target, walkers, proposals, random)
        walkers = _swap(target.powers, walkers, random)
        history[sweep] = walkers.points
        step = metropolis.adapt(proposals.step, moved, metropolis.adaptation_rate(sweep, sweeps))
        proposals = replace(proposals, step=step)
        if sweep and sweep % max(sweeps // REFITS, 1) == 0:
            recent = history[2 * sweep // 3 : sweep + 1]
            proposals = proposals.refitted(recent, target.local_covariance(walkers.points))
    return walkers, proposals


def _move(
    target: _Target, old: _Walkers, proposals: _Proposals, random: np.random.Generator
) -> tuple[_Walkers, Mask]:
    white = times(proposals.whiten, old.points - proposals.mean)
    white, log_ratio = metropolis.propose(white, proposals.step, random)
    new = target.evaluate(proposals.mean + times(proposals.colour, white))
    moved = metropolis.accept(log_ratio + target.log_density(new) - target.log_density(old), random)
    points = np.where(moved[..., None], new.points, old.points)
    return _Walkers(points, np.where(moved, new.log_likelihood, old.log_likelihood)), moved


def _swap(powers: Array, walkers: _Walkers, random: np.random.Generator) -> _Walkers:
    """Offer swaps to the even pairs of neighbours and then the odd, so that walkers travel far."""
    chains, count = walkers.log_likelihood.shape
    rows, order = np.arange(chains)[:, None], np.tile(np.arange(count), (chains, 1))
    for parity in (0, 1):
        hot = np.arange(parity, count - 1, 2)
        hotter, colder = order[:, hot], order[:, hot + 1]
        gain = walkers.log_likelihood[rows, hotter] - walkers.log_likelihood[rows, colder]
        swap = metropolis.accept((powers[hot + 1] - powers[hot]) * gain, random)
        order[:, hot] = np.where(swap, colder, hotter)
        order[:, hot + 1] = np.where(swap, hotter, colder)
    return _Walkers(walkers.points[rows, order], walkers.log_likelihood[rows, order])
