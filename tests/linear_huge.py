"""HUGE with a linear forward model, y = X theta + noise, in place of the DCM."""

from dataclasses import dataclass

import numpy as np

from hugedcm.core.likelihood import Likelihood, Statistics
from hugedcm.huge.posterior import Prior


@dataclass
class Linear(Likelihood):
    design: np.ndarray  # (subjects, regions, scans, parameters)
    data: np.ndarray  # (subjects, regions, scans)

    @property
    def observations(self):
        return np.full(len(self.data), float(self.data.shape[2]))

    def linearise(self, subjects, means):
        design = self.design[subjects]
        residual = self.data[subjects] - np.einsum("nrtp,np->nrt", design, means)
        cross = np.einsum("nrtp,nrt->nrp", design, residual)
        return Statistics(design.mT @ design, cross, np.square(residual).sum(axis=2))

    def curvature_gradient(self, subjects, means, covariances, precisions, exact=False):
        return np.zeros_like(means)


def linear_problem(random, clustered, noise=0.5, scans=12, **changes):
    """`clustered` (subjects, 2) are the true clustered parameters; a third has a fixed prior."""
    count = len(clustered)
    truth = np.column_stack([clustered, random.normal(0.2, 0.3, count)])
    design = random.normal(size=(count, 2, scans, 3))
    data = np.einsum("nrtp,np->nrt", design, truth) + random.normal(0, noise, (count, 2, scans))
    prior = {
        "parameters": ("a", "b", "h"),
        "concentration": 1.5,
        "cluster_mean": np.array([0.1, -0.2]),
        "cluster_strength": 0.2,
        "cluster_dof": 8.0,
        "cluster_scale": np.array([[0.3, 0.05], [0.05, 0.2]]),
        "fixed_mean": np.array([0.2]),
        "fixed_variance": np.array([0.09]),
        "noise_shape": 2.0,
        "noise_rate": random.uniform(0.3, 0.6, (count, 2)),
    }
    return Linear(design, data), Prior(**prior | changes)


def blobs(random, centres, each, spread=0.2):
    return np.repeat(centres, each, axis=0) + random.normal(0, spread, (len(centres) * each, 2))
