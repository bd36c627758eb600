"""The log evidence of the population model by importance sampling, with none of hugedcm's code.

    y_n ~ N(m + d_k + t_n d, Sigma + R_n)          R_n is the noise of the subject's class
    m ~ N(0, mean_variance I)                      s ~ Gamma(2, 2)
    Sigma ~ IW(P + 11, 10 s I)                     g ~ InvGamma(1.5, 1.5 s)
    weights ~ Dirichlet(1)                         t_n ~ N(0, 1 / 2)

The d_k are Helmert contrasts of K - 1 rows, which are N(0, g I), as the trait's loadings d are.
Labels, traits and the subjects' own parameters are summed or integrated exactly.

The result is the evidence given the structure, over all of its symmetric modes. F counts those
modes too, but also holds the structure's prior: 1 without a trait, and 1/4 with a Gaussian one.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert
from scipy.optimize import brentq
from scipy.special import gammaln, logsumexp, softmax
from scipy.stats import multivariate_t

EXCESS_DOF = 10.0
PROPOSAL_DOF = 12
TRAIT_LOG_PRIOR = np.log(1 / 4)


@dataclass(frozen=True)
class Measured:
    """Each subject's parameters, as seen through the Gaussian noise of its class."""

    values: np.ndarray  # (N, P)
    noises: np.ndarray  # Covariances: (classes, P, P)
    classes: np.ndarray  # (N,)
    mean_variance: float = 4.0


class Model:
    """A particle holds m, the rows, the entries below the diagonal of Bartlett's factor of
    Sigma's inverse, and the logarithms of gamma variables: for s, g, that diagonal and the weights.

    Symmetric modes are folded into one, by ordering the clusters, or signing the loadings, along
    the data's first component. The prior has the same symmetry, so the evidence is unchanged.
    """

    def __init__(self, data, clusters, trait):
        if trait and clusters > 1:
            raise ValueError("a trait goes with one cluster")
        self.data, self.clusters, self.trait = data, clusters, trait
        self.size = size = data.values.shape[1]
        self.rows = clusters - 1 + trait
        self.modes = math.factorial(clusters) * 2**trait
        self.contrasts = helmert(clusters).T
        self.below = np.tril_indices(size, -1)
        dof = size + 1 + EXCESS_DOF
        self.shapes = np.r_[2.0, 1.5, (dof - np.arange(size)) / 2, np.ones(clusters)]
        self.cuts = np.cumsum([size, self.rows * size, len(self.below[0])])
        self.axis = np.linalg.svd(data.values - data.values.mean(axis=0)).Vh[0]

    def parts(self, particles):
        mean, rows, below, logs = np.split(particles, self.cuts, axis=1)
        return mean, rows.reshape(len(mean), self.rows, self.size), below, logs

    @staticmethod
    def scale_and_variance(logs):
        scale = np.exp(logs[:, 0]) / 2
        return scale, 1.5 * scale / np.exp(logs[:, 1])

    def draw_prior(self, count, random):
        many = 2 * count * self.modes
        logs = np.log(random.gamma(self.shapes, size=(many, len(self.shapes))))
        normal = random.standard_normal((many, self.cuts[2]))
        normal[:, : self.size] *= np.sqrt(self.data.mean_variance)
        normal[:, self.size : self.cuts[1]] *= np.sqrt(self.scale_and_variance(logs)[1])[:, None]
        particles = np.hstack([normal, logs])
        return particles[np.isfinite(self.log_prior(particles))][:count]

    def log_prior(self, particles):
        mean, rows, below, logs = self.parts(particles)
        variance = self.scale_and_variance(logs)[1]
        total = logs @ self.shapes - np.exp(logs).sum(axis=1) - (below**2).sum(axis=1) / 2
        total -= (mean**2).sum(axis=1) / self.data.mean_variance / 2
        total -= ((rows**2).sum(axis=(1, 2)) / variance + rows[0].size * np.log(variance)) / 2
        total += np.log(self.modes / self.data.mean_variance ** (self.size / 2))
        total -= gammaln(self.shapes).sum() + self.cuts[2] * np.log(2 * np.pi) / 2
        along = rows @ self.axis
        steps = along if self.trait else np.diff(along @ self.contrasts.T, axis=1)
        return np.where((steps > 0).all(axis=1), total, -np.inf)

    def within(self, particles):
        _, _, below, logs = self.parts(particles)
        factor, diagonal = np.zeros((len(logs), self.size, self.size)), np.arange(self.size)
        factor[:, self.below[0], self.below[1]] = below
        factor[:, diagonal, diagonal] = np.sqrt(2 * np.exp(logs[:, 2 : 2 + self.size]))
        scale = self.scale_and_variance(logs)[0]
        return EXCESS_DOF * scale[:, None, None] * np.linalg.inv(factor @ factor.mT)

    def log_likelihood(self, particles):
        mean, rows, _, logs = self.parts(particles)
        spread, centres = self.within(particles), mean[:, None]
        if self.trait:
            spread = spread + rows.mT @ rows / 2
        else:
            centres = centres + self.contrasts @ rows
        log_weights = np.log(softmax(logs[:, -self.clusters :], axis=1))
        total = np.zeros(len(particles))
        for kind, noise in enumerate(self.data.noises):
            values = self.data.values[self.data.classes == kind]
            precision = np.linalg.inv(spread + noise)
            informations = centres @ precision
            each = informations.swapaxes(0, 1) @ values.T  # (K, particles, subjects)
            each += (log_weights - np.vecdot(informations, centres) / 2).T[:, :, None]
            top = each.max(axis=0)
            total += (top + np.log(np.exp(each - top).sum(axis=0))).sum(axis=1)
            total -= (precision * (values.T @ values)).sum(axis=(1, 2)) / 2
            total += len(values) * np.linalg.slogdet(precision / (2 * np.pi)).logabsdet / 2
        return total


def log_evidence(data, clusters=1, trait=False, *, particles=1200, moves=12, draws=40_000, seed=0):
    """The estimate, and its standard error.

    Annealed particles find the posterior. The estimate is by importance sampling from a Student
    density fitted to them, so it does not rest on how well they have mixed.
    """
    model, random = Model(data, clusters, trait), np.random.default_rng(seed)
    points = _anneal(model, particles, moves, random)
    weights = np.full(particles, 1 / particles)
    for count in draws // 2, draws:  # The first round only improves the proposal.
        centre, spread = weights @ points, np.cov(points.T, aweights=weights)
        proposal = multivariate_t(centre, spread, df=PROPOSAL_DOF, seed=random)
        points = proposal.rvs(count)
        logs = model.log_prior(points) - proposal.logpdf(points)
        inside = np.isfinite(logs)
        logs[inside] += model.log_likelihood(points[inside])
        weights = softmax(np.minimum(logs, np.sort(logs)[-count // 200]))
    error = np.sqrt(np.square(softmax(logs)).sum() - 1 / draws)
    return float(logsumexp(logs) - np.log(draws)), float(error)


def _anneal(model, count, moves, random):
    points = model.draw_prior(count, random)
    likelihood, remaining = model.log_likelihood(points), 1.0
    while remaining:
        step = _step(likelihood, remaining)
        remaining -= step
        edges = np.cumsum(softmax(step * likelihood))[:-1]
        kept = np.searchsorted(edges, (np.arange(count) + random.random()) / count)
        points, likelihood = points[kept], likelihood[kept]
        for move in range(moves):
            _move(model, points, likelihood, 1 - remaining, (0.8, 0.4)[move % 2], random)
    return points


def _step(likelihood, most):
    """The rise in the likelihood's power that leaves 60% of the particles effective."""

    def surplus(step):
        return 1 / np.square(softmax(step * likelihood)).sum() - 0.6 * len(likelihood)

    return most if surplus(most) > 0 else brentq(surplus, 0, most)


def _move(model, points, likelihood, heat, reach, random):
    """A Crank-Nicolson step, in place, about a Gaussian.

    Each half of the particles uses the other's Gaussian: its own would draw it inwards.
    """
    half = len(points) // 2
    proposed, correction = np.empty_like(points), np.empty(len(points))
    for own, other in (slice(half), slice(half, None)), (slice(half, None), slice(half)):
        centre, root = points[other].mean(axis=0), np.linalg.cholesky(np.cov(points[other].T))
        old = (points[own] - centre) @ np.linalg.inv(root).T
        new = np.sqrt(1 - reach**2) * old + reach * random.standard_normal(old.shape)
        proposed[own], correction[own] = centre + new @ root.T, (new**2 - old**2).sum(axis=1) / 2
    fresh = model.log_likelihood(proposed)
    gain = heat * (fresh - likelihood) + model.log_prior(proposed) - model.log_prior(points)
    accepted = -random.exponential(size=len(points)) < gain + correction
    points[accepted], likelihood[accepted] = proposed[accepted], fresh[accepted]
