"""The log joint, and the Laplace approximation about a point, in the prior's coordinates."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask
from hugedcm.core.likelihood import Likelihood, Statistics
from hugedcm.subject.priors import SubjectPrior


def whiten(statistics: Statistics, prior: SubjectPrior) -> Statistics:
    """The same statistics, with the Jacobian taken by the coordinates."""
    root = prior.root
    return Statistics(
        root.T @ statistics.gram @ root, statistics.cross @ root, statistics.squared_error
    )


def derivatives(
    coordinates: Array, statistics: Statistics, log_precision: Array
) -> tuple[Array, Array]:
    """Gradient and Gauss-Newton curvature of the log joint, with the noise held fixed."""
    precision = np.exp(log_precision)[:, :, None]
    gradient = (statistics.cross * precision).sum(axis=1) - coordinates
    curvature = (statistics.gram * precision[..., None]).sum(axis=1)
    return gradient, curvature + np.eye(coordinates.shape[1])


@dataclass(frozen=True)
class Expansion:
    """The log joint of n subjects to second order, each at its own point and noise."""

    log_precision: Array  # (n, R)
    gradient: Array  # (n, rank)
    curvature: Array  # (n, rank, rank)
    strengths: Array  # (n, rank): its eigenvalues
    axes: Array  # (n, rank, rank): its eigenvectors, as columns
    absorbed: Array  # (n, R): the degrees of freedom that the parameters take from each series

    @classmethod
    def at(cls, coordinates: Array, statistics: Statistics, log_precision: Array) -> Self:
        gradient, curvature = derivatives(coordinates, statistics, log_precision)
        strengths, axes = np.linalg.eigh(curvature)
        # Rounding can make G'G indefinite, when the data are very precise.
        strengths = np.maximum(strengths, 1.0)
        covariance = (axes / strengths[:, None, :]) @ axes.mT
        trace_term = (statistics.gram * covariance[:, None]).sum(axis=(2, 3))
        absorbed = np.clip(np.exp(log_precision) * trace_term, 0, axes.shape[1])
        return cls(log_precision, gradient, curvature, strengths, axes, absorbed)

    def __getitem__(self, rows: Indices | Mask) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    def __setitem__(self, rows: Indices | Mask, other: Self) -> None:
        for field in fields(self):
            getattr(self, field.name)[rows] = getattr(other, field.name)

    @property
    def remaining_gain(self) -> Array:
        """What an undamped Gauss-Newton step promises, with shape (n,)."""
        slopes = (self.axes * self.gradient[:, :, None]).sum(axis=1)
        return (np.square(slopes) / self.strengths).sum(axis=1) / 2

    def covariance(self, prior: SubjectPrior) -> Array:
        """Of the parameters, with shape (n, P, P). It is nowhere wider than the prior."""
        root = prior.root @ (self.axes / np.sqrt(np.maximum(self.strengths, 1.0))[:, None, :])
        return root @ root.mT

    def free_energy(
        self,
        prior: SubjectPrior,
        subjects: Indices,
        observations: Array,
        coordinates: Array,
        squared_error: Array,
    ) -> Array:
        """The log joint, plus the log volumes of the Gaussians over parameters and noise."""
        noise = self.log_precision
        height = log_joint_at(prior, subjects, observations, coordinates, squared_error, noise)
        volume = prior.log_normaliser - np.log(self.strengths).sum(axis=1) / 2
        if prior.noise is None:
            return height + volume
        noise_curvature = (np.exp(noise) * squared_error + self.absorbed) / 2
        noise_curvature += prior.noise.of(subjects).curvature(noise)
        return height + volume + np.log(2 * np.pi / noise_curvature).sum(axis=1) / 2


def log_joint_at(
    prior: SubjectPrior,
    subjects: Indices,
    observations: Array,
    coordinates: Array,
    squared_error: Array,
    log_precision: Array | None = None,
) -> Array:
    """ln p(y, theta, h), by default at the most probable log-precisions h for that theta.

    Shapes: observations (n, 1), coordinates (n, rank), squared_error and log_precision (n, R).
    """
    by_series = -squared_error / 2
    if prior.noise is not None:
        noise = prior.noise.of(subjects)
        h = noise.mode(observations, squared_error) if log_precision is None else log_precision
        fit = observations * (h - np.log(2 * np.pi)) - np.exp(h) * squared_error
        by_series = fit / 2 + noise.log_density(h)
    return by_series.sum(axis=1) - np.square(coordinates).sum(axis=1) / 2 - prior.log_normaliser


def log_joint(
    likelihood: Likelihood, prior: SubjectPrior, subjects: Indices, means: Array
) -> Array:
    """max over h of ln p(y, theta, h), at parameters (n, P); -inf where they are invalid.

    A subject may be repeated. The parameters must keep to what the prior fixes or ties.
    """
    squared_error = likelihood.squared_error(subjects, means)
    finite = np.isfinite(squared_error).all(axis=1)
    who, values = subjects[finite], np.full(len(subjects), -np.inf)
    values[finite] = log_joint_at(
        prior,
        who,
        likelihood.observations[who, None],
        prior.coordinates(means[finite]),
        squared_error[finite],
    )
    return values + likelihood.log_normaliser(subjects)
