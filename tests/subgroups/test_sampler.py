"""The Gibbs sampler, against sums over all labels and switches."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import betaln, logsumexp, softmax
from scipy.stats import invwishart
from subgroups.cohorts import expectations_of, prior_of, simulate, start_at, subjects_of

from hugedcm.subgroups.finding import cluster
from hugedcm.subgroups.sampler import sample


class Exact:
    """The coefficients are integrated in closed form, and Sigma and g over draws of their prior."""

    def __init__(self, data, draws=4000):
        random, self.size = np.random.default_rng(0), data.values.shape[1]
        scale, identity = random.gamma(2, 1 / 2, draws), np.eye(self.size)
        within = invwishart(self.size + 11, 10 * identity).rvs(draws, random)
        self.variance = 1.5 * scale / random.gamma(1.5, size=draws)
        within = within.reshape(draws, 1, self.size, self.size) * scale[:, None, None, None]
        self.precision = np.linalg.inv(within + data.noises)[:, data.classes]
        self.information = np.einsum("dnab,nb->dna", self.precision, data.values)
        self.base = np.linalg.slogdet(self.precision).logabsdet.sum(axis=1)
        self.base -= (self.information * data.values).sum(axis=(1, 2))
        self.mean_variance = data.mean_variance

    def given(self, labels, differs):
        """The log joint density, and the first two moments (2, K, P) of the clusters' means."""
        size, on = self.size, sum(differs)
        rows = np.kron([[1, 1 / np.sqrt(2)], [1, -1 / np.sqrt(2)]], np.eye(size))
        rows = rows[:, [True] * size + list(differs)].reshape(2, size, -1)
        prior = np.where(np.arange(size + on) < size, self.mean_variance, self.variance[:, None])
        total, information = np.eye(size + on) / prior[:, None], 0
        for k, own in enumerate(rows):
            total = total + own.T @ self.precision[:, labels == k].sum(axis=1) @ own
            information = information + self.information[:, labels == k].sum(axis=1) @ own
        covariance = np.linalg.inv(total)
        mean = np.einsum("dab,db->da", covariance, information)
        logs = self.base + np.vecdot(mean, information) - np.linalg.slogdet(total).logabsdet
        logs = (logs - np.log(prior).sum(axis=1)) / 2 + np.sum(
            betaln([1 + labels.sum(), 1 + on], [1 + (labels == 0).sum(), 1 + size - on])
        )
        weights = softmax(logs)
        square = np.tensordot(weights, covariance, 1) + (mean.T * weights) @ mean
        return logsumexp(logs), [rows @ (weights @ mean), np.vecdot(rows @ square, rows)]

    def over(self, labellings):
        """The probabilities of cluster 1 and of each difference, and the means and their SDs."""
        cases = list(
            itertools.product(labellings, itertools.product([False, True], repeat=self.size))
        )
        logs, moments = zip(*(self.given(*case) for case in cases), strict=True)
        labels, differs, (mean, square) = (
            np.tensordot(softmax(logs), np.array(part, dtype=float), 1)
            for part in (*zip(*cases, strict=True), moments)
        )
        return labels, differs, mean, np.sqrt(square - mean**2)


def sampled(data, labels, **options):
    start, random = start_at(labels, data.values.shape[1]), np.random.default_rng(0)
    return sample(subjects_of(data), prior_of(data), start, 1500, random, **options)


def test_differences_and_means_for_known_labels():
    data, labels = simulate(0, 12, 3), np.arange(12) % 2
    data = replace(data, values=data.values + np.outer(labels - 0.5, [2.0, 1.0, 0.0]))
    _, differs, mean, sd = Exact(data).over([labels])
    found = sampled(data, labels, hold_labels=True)
    assert ((differs > 0.2) & (differs < 0.8)).any()
    assert_allclose(found.differences, differs, atol=0.04)
    assert_allclose(found.coefficients[:, 0], mean, atol=0.04)
    assert_allclose(found.coefficient_sd[:, 0], sd, rtol=0.06)


def test_assignments_of_subjects_who_lie_between_two_clear_groups():
    """The last three are noisy. The others' labels are certain, which also names the clusters."""
    labels = np.array([0] * 9 + [1] * 5 + [0, 1, 1])
    data = replace(simulate(1, 17, 1, noise=(0.3, 4.0)), classes=np.repeat([0, 1], [14, 3]))
    values = np.random.default_rng(1).normal(6 * labels - 3, 0.7)[:, None]
    values[14:, 0] = -1.0, 0.5, 2.0
    data = replace(data, values=values)
    labellings = [np.r_[labels[:14], rest] for rest in itertools.product([0, 1], repeat=3)]
    chances, _, mean, sd = Exact(data).over(labellings)
    found = sampled(data, labels)
    assert ((chances[14:] > 0.1) & (chances[14:] < 0.9)).all()
    assert_allclose(found.assignments[:, 1], chances, atol=0.02)
    assert_allclose(found.coefficients[:, 0], mean, atol=0.04)
    assert_allclose(found.coefficient_sd[:, 0], sd, rtol=0.1)


@pytest.mark.parametrize("slopes", [(1.5, 1.5), (1.5, -1.5)], ids=["shared", "per cluster"])
def test_the_effects_of_a_covariate_are_recovered(slopes):
    data, labels = simulate(2, 60, 2, groups=2, distance=12), np.arange(60) % 2
    age = np.random.default_rng(2).normal(size=(60, 1))
    age = (age - age.mean()) / age.std()
    effects = np.outer(slopes, [1.0, 0.0])
    data = replace(data, values=data.values + age * effects[labels])
    expected = expectations_of(data, shared_effects=slopes[0] == slopes[1])
    fit = cluster(subjects_of(data, age), expected, [2], 1, 0)[0][2]
    mean, sd = fit.summary.coefficients[:, 1], fit.summary.coefficient_sd[:, 1]
    assert np.array_equal(fit.summary.assignments.argmax(axis=1), labels)
    assert (abs(mean - effects) < 3.5 * sd).all()
    assert sd.max() < 0.35  # About sqrt(1.5 / 30) for each cluster alone.
    assert np.array_equal(mean[0], mean[1]) == expected.shared_effects
