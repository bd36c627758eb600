"""Subjects with linear models, for which every group result has a closed form."""

import json
from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.stats import multivariate_normal

from hugedcm.group.gaussian import Gaussian


def spm_reference(shared, name):
    return json.loads((shared / "reference" / "spm" / f"{name}.json").read_text())


def spm_arguments(reference):
    """The first five arguments of fit_peb, as nested lists."""
    return [reference["inputs"][key] for key in ("Ep", "Cp", "pE", "pC", "X")]


def gaussian(mean, covariance):
    return Gaussian(np.array(mean, dtype=float), np.array(covariance, dtype=float))


def regress(prior, regressors, data, noise=None):
    """Posterior and log evidence in data space, where a singular prior needs no special care."""
    noise = np.eye(len(data)) if noise is None else noise
    predicted = regressors @ prior.mean
    spread = regressors @ prior.covariance @ regressors.T + noise
    gain = np.linalg.solve(spread, regressors @ prior.covariance).T
    posterior = Gaussian(
        prior.mean + gain @ (data - predicted),
        prior.covariance - gain @ regressors @ prior.covariance,
    )
    return posterior, multivariate_normal(predicted, spread).logpdf(data)


def zeroed(prior, on):
    return Gaussian(prior.mean * on, prior.covariance * np.outer(on, on))


@dataclass(frozen=True)
class LinearCohort:
    prior: Gaussian
    design: np.ndarray
    regressors: np.ndarray
    data: np.ndarray

    def fits(self, prior=None):
        fits = [
            regress(prior or self.prior, *subject)
            for subject in zip(self.regressors, self.data, strict=True)
        ]
        means = np.array([posterior.mean for posterior, _ in fits])
        covariances = np.array([posterior.covariance for posterior, _ in fits])
        return Gaussian(means, covariances), np.array([evidence for _, evidence in fits])

    def arguments(self, prior=None):
        prior = prior or self.prior
        subjects, _ = self.fits(prior)
        return subjects.mean, subjects.covariance, prior.mean, prior.covariance, self.design

    def without(self, subject):
        rest = (np.delete(x, subject, axis=0) for x in (self.design, self.regressors, self.data))
        return LinearCohort(self.prior, *rest)

    def effect_prior(self):
        mean = np.zeros((self.design.shape[1], len(self.prior.mean)))
        mean[0] = self.prior.mean
        blocks = [self.prior.covariance / np.mean(column**2) for column in self.design.T]
        return Gaussian(mean.ravel(), block_diag(*blocks))

    def regress_effects(self, between, prior=None):
        """One regression of everyone's data on the flat effects."""
        pairs = zip(self.design, self.regressors, strict=True)
        stacked = np.vstack([np.kron(row, regressors) for row, regressors in pairs])
        noise = block_diag(*(x @ between @ x.T + np.eye(len(x)) for x in self.regressors))
        return regress(prior or self.effect_prior(), stacked, self.data.ravel(), noise)


def linear_cohort(subjects=10, *, correlated=False, observations=6, spread=0.3):
    """Four parameters; a group effect on the first, none of age, and the last one absent."""
    rng = np.random.default_rng(0)
    sd = np.array([1, 0.5, 2, 1])
    correlation = np.eye(4) + correlated * 0.4 * (np.eye(4, k=1) + np.eye(4, k=-1))
    prior = Gaussian(np.array([0.2, 0, -0.1, 0.05]), correlation * np.outer(sd, sd))
    groups = np.resize([1.0, -1.0], subjects)
    design = np.column_stack([np.ones(subjects), groups, rng.normal(0, 10, subjects)])
    effects = np.array([[1, 1, 0], [-0.7, 0, 0], [1.5, 0, 0], [0, 0, 0]])
    values = design @ effects.T + spread * rng.normal(size=(subjects, 4)) * [1, 0.5, 2, 0]
    regressors = 2 * rng.normal(size=(subjects, observations, 4))
    data = np.einsum("nop,np->no", regressors, values) + rng.normal(size=(subjects, observations))
    return LinearCohort(prior, design, regressors, data)
