"""One subject's posterior, in the D coordinates in which its prior is standard normal."""

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.likelihood import Likelihood
from hugedcm.core.noise import LogNormalNoise
from hugedcm.sampling.marginal import MarginalLikelihood
from hugedcm.sampling.metropolis import squared_length
from hugedcm.subject.priors import SubjectPrior

# Next to a larger curvature, the prior's would be lost to rounding.
LARGEST_CURVATURE = 1e12


class SubjectTarget:
    """Takes points of shape (..., D), and integrates them in one call."""

    def __init__(self, likelihood: Likelihood, subject: int, prior: SubjectPrior) -> None:
        subjects = np.array([subject])
        noise = prior.noise and prior.noise.of(subjects)
        if isinstance(noise, LogNormalNoise):
            raise ValueError("sampling needs a gamma noise prior, or none")
        self._marginal = MarginalLikelihood(likelihood, subjects, noise)
        self._prior, self.size = prior, prior.rank

    def parameters(self, points: Array) -> Array:
        return self._prior.mean + points @ self._prior.root.T

    def log_prior(self, points: Array) -> Array:
        return -(squared_length(points) + self.size * np.log(2 * np.pi)) / 2

    def log_likelihood(self, points: Array) -> Array:
        errors = self._marginal.squared_error(self.parameters(points)[..., None, :])
        return self._marginal.log_density(errors)[..., 0]

    def expand(self, points: Array) -> tuple[Array, Array, Array]:
        """The log likelihood's gradient, and the eigenvalues and axes of its curvature."""
        root = self._prior.root
        local = self._marginal.linearise(self.parameters(points)[..., None, :])
        strengths, axes = np.linalg.eigh(root.T @ local.precision[..., 0, :, :] @ root)
        return local.gradient[..., 0, :] @ root, strengths.clip(0.0, LARGEST_CURVATURE), axes
