"""Likelihoods small enough that their posteriors and evidences are known."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import gammaln, logsumexp

from hugedcm.core.arrays import times
from hugedcm.core.likelihood import Likelihood, Statistics
from hugedcm.huge.posterior import Prior, Subjects

# A shape or a number of degrees of freedom so large that the prior fixes its variable.
PINNED = 1e7


@dataclass
class Toy(Likelihood):
    """The response is design (x + bend x^2), and diverges where x[0] exceeds the cliff."""

    design: np.ndarray  # (regions, scans, parameters)
    data: np.ndarray  # (subjects, regions, scans)
    bend: float = 0.0
    cliff: float = np.inf

    @property
    def observations(self):
        return np.full(len(self.data), float(self.design.shape[1]))

    def response(self, means):
        return np.einsum("rtp,np->nrt", self.design, means + self.bend * means**2)

    def squared_error(self, subjects, means):
        errors = np.square(self.data[subjects] - self.response(means)).sum(axis=2)
        return np.where(means[:, :1] > self.cliff, np.inf, errors)

    def linearise(self, subjects, means):
        slope = (1 + 2 * self.bend * means) * (means[:, :1] <= self.cliff)
        jacobian = self.design * slope[:, None, None]
        residual = self.data[subjects] - self.response(means)
        cross = np.einsum("nrtp,nrt->nrp", jacobian, residual)
        return Statistics(jacobian.mT @ jacobian, cross, self.squared_error(subjects, means))


def toy_prior(subjects, dof=PINNED, noise_shape=PINNED):
    """Two clustered parameters and a fixed one; two regions whose noise precision is about 1."""
    return Prior(
        parameters=("a", "b", "c"),
        concentration=1.5,
        cluster_mean=np.array([0.3, -0.2]),
        cluster_strength=0.5,
        cluster_dof=dof,
        cluster_scale=np.array([[0.2, 0.08], [0.08, 0.3]]) * (dof - 3),
        fixed_mean=np.array([0.4]),
        fixed_variance=np.array([0.3]),
        noise_shape=noise_shape,
        noise_rate=np.full((subjects, 2), noise_shape),
    )


def draw_from_prior(prior, clusters, copies, random):
    """Labels (replicas, subjects) and parameters (replicas, subjects, 3)."""
    count, size = prior.subjects, prior.clustered
    weights = random.dirichlet(np.full(clusters, prior.concentration), copies)
    labels = (random.random((copies, count, 1)) > weights.cumsum(axis=1)[:, None, :-1]).sum(2)
    within = stats.invwishart.rvs(
        prior.cluster_dof, prior.cluster_scale, (copies, clusters), random
    )
    own = np.arange(copies)[:, None], labels
    centres = random.standard_normal((copies, clusters, size)) / np.sqrt(prior.cluster_strength)
    white = random.standard_normal((copies, count, len(prior.mean)))
    clustered = times(np.linalg.cholesky(within)[own], centres[own] + white[..., :size])
    fixed = white[..., size:] * np.sqrt(prior.fixed_variance)
    return labels, prior.mean + np.concatenate([clustered, fixed], axis=2)


def linear_cohort(centres, seed=0):
    """One subject at each of the given values of both clustered parameters."""
    random = np.random.default_rng(seed)
    design = random.normal(size=(2, 4, 3))
    truth = np.column_stack([centres, centres, np.full(len(centres), 0.4)])
    clean = np.einsum("rtp,np->nrt", design, truth)
    return Toy(design, clean + random.normal(size=clean.shape))


def vague_fit(prior):
    count, size = prior.subjects, len(prior.mean)
    mean, covariance = np.tile(prior.mean, (count, 1)), np.tile(np.eye(size), (count, 1, 1))
    return Subjects(mean, covariance, prior.noise_rate, prior.noise_rate)


@dataclass
class Exact:
    log_evidence: float
    together: np.ndarray  # The chance that two subjects share a cluster
    mean: np.ndarray  # Of the subjects' parameters
    sd: np.ndarray


def enumerate_posterior(toy, prior, clusters):
    """With noise and cluster covariance pinned, a linear toy is Gaussian given the labels."""
    count, alpha = len(toy.data), prior.concentration
    within, fixed = np.zeros((3, 3)), np.diag([0, 0, *prior.fixed_variance])
    within[:2, :2] = prior.cluster_scale / (prior.cluster_dof - 3)
    design = np.kron(np.eye(count), toy.design.reshape(-1, 3))
    centre = np.tile(prior.mean, count)
    residual = toy.data.ravel() - design @ centre
    log_joints, togethers, means, squares = [], [], [], []
    for labels in itertools.product(range(clusters), repeat=count):
        together = np.equal.outer(labels, labels)
        covariance = np.kron(together / prior.cluster_strength + np.eye(count), within)
        covariance += np.kron(np.eye(count), fixed)
        of_data = design @ covariance @ design.T + np.eye(len(design))
        sizes = np.bincount(labels, minlength=clusters)
        log_prior = (gammaln(alpha + sizes) - gammaln(alpha)).sum()
        log_prior += gammaln(clusters * alpha) - gammaln(clusters * alpha + count)
        log_joints.append(log_prior + stats.multivariate_normal.logpdf(residual, cov=of_data))
        gain = np.linalg.solve(of_data, design @ covariance).T
        togethers.append(together)
        means.append(centre + gain @ residual)
        squares.append(np.diag(covariance - gain @ design @ covariance) + means[-1] ** 2)
    log_evidence = logsumexp(log_joints)
    weights = np.exp(np.array(log_joints) - log_evidence)
    mean = weights @ means
    sd = np.sqrt(weights @ squares - mean**2)
    together = np.tensordot(weights, togethers, axes=1)
    return Exact(log_evidence, together, mean.reshape(count, 3), sd.reshape(count, 3))
