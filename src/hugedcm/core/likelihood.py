"""All that an inversion needs to know about the data, as statistics of fixed size."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask
from hugedcm.core.parameters import Parameter, block_positions

DIFFERENCE_STEP = 1e-4  # In posterior SDs.


@dataclass(frozen=True)
class Statistics:
    """G'G, G'e and e'e of each series, for the Jacobian G and the residual e.

    A series is a part of a subject's data that has a noise precision of its own. A likelihood
    without noise has one, and gives its Fisher information, its score, and its deviance, which is
    -2 times its logarithm.
    """

    gram: Array  # (subjects, series, parameters, parameters)
    cross: Array  # (subjects, series, parameters)
    squared_error: Array  # (subjects, series); infinite at invalid parameters

    @property
    def finite(self) -> Mask:
        return np.isfinite(self.squared_error.sum(axis=1))

    def __getitem__(self, subjects: Indices | Mask) -> Self:
        return type(self)(self.gram[subjects], self.cross[subjects], self.squared_error[subjects])

    def __setitem__(self, subjects: Indices | Mask, other: Self) -> None:
        self.gram[subjects], self.cross[subjects] = other.gram, other.cross
        self.squared_error[subjects] = other.squared_error

    def copy(self) -> Self:
        return type(self)(self.gram.copy(), self.cross.copy(), self.squared_error.copy())


class Likelihood(ABC):
    """The data of N subjects, as functions of P parameters.

    Row i of each argument and result belongs to the subject `subjects[i]`, who may be repeated.
    At invalid parameters `squared_error` is infinite, and the other statistics are finite.

    Attributes
    ----------
    observations : array (N,)
        Each subject's number of independent observations in a series.
    valid_point : array (P,) or (N, P), optional
        Where every subject's likelihood is finite, if the prior mean may not be. Invalid starts
        are moved towards it.
    perturbed : bool, or mask (P,)
        The parameters in which further starts of the cohort's fit differ from the first.
    extra_starts : int
        The default of `single_subject.extra_starts`.
    is_irregular : bool
        Whether it has plateaus and narrow peaks that G'G does not show. Fits of single subjects
        then take the true Hessian, and a refit under clusters cannot raise their lead.
    log_normalisers : array (N,), optional
        What a subject's log likelihood has beside its errors, as the volume of a whitening. Fits
        of single subjects add it to F and to the log joint.
    """

    observations: Array
    valid_point: Array | None = None
    perturbed: Mask | bool = True
    extra_starts: int = 0
    is_irregular: bool = False
    log_normalisers: Array | None = None

    @abstractmethod
    def linearise(self, subjects: Indices, means: Array) -> Statistics:
        """The statistics of n `subjects` (n,) at the parameters `means` (n, P)."""

    def starts(self, subjects: Indices, mean: Array, variance: Array) -> Array:
        """Where the fits of single subjects start, (n, P), under a prior of these moments (P,)."""
        return np.tile(mean, (len(subjects), 1))

    def log_normaliser(self, subjects: Indices) -> Array | float:
        return 0.0 if self.log_normalisers is None else self.log_normalisers[subjects]

    def squared_error(self, subjects: Indices, means: Array) -> Array:
        """`linearise`'s squared error alone, (n, series). Samplers gain from a quicker way."""
        return self.linearise(subjects, means).squared_error

    def curvature_gradient(
        self,
        subjects: Indices,
        means: Array,
        covariances: Array,
        precisions: Array,
        exact: bool = False,
    ) -> Array:
        """-1/2 d/dmean of sum_r precision_r tr(G_r' G_r covariance), with shape (n, P).

        By default it costs P + 1 linearisations. A model with an adjoint pass does better, and
        may then use single precision unless `exact`, since this gradient only steers.
        """

        def trace(points: Array) -> Array:
            at = self.linearise(subjects, points)
            each = np.einsum("nr,nrpq,npq->n", precisions, at.gram, covariances)
            return np.where(at.finite, each, np.nan)

        steps = DIFFERENCE_STEP * np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
        ahead = np.column_stack([trace(means + steps * axis) for axis in np.eye(means.shape[1])])
        return (trace(means)[:, None] - ahead) / (2 * steps)

    def for_sampling(self, noise_precision: Array) -> "Likelihood":
        """This likelihood, or a quicker one whose errors are nothing beside such noise."""
        return self


class BlockLikelihood(Likelihood):
    """A product of likelihoods, each with one series and its own block of the parameters.

    Fits of single subjects take the blocks one at a time, and build no matrix over all of them.
    """

    def __init__(self, blocks: Sequence[Likelihood], parameters: Sequence[Parameter]) -> None:
        self.blocks, self.observations = blocks, blocks[0].observations
        self._positions = block_positions(parameters)

    def linearise(self, subjects: Indices, means: Array) -> Statistics:
        parts = []
        for block, own in zip(self.blocks, self._positions, strict=True):
            at, embedding = block.linearise(subjects, means[:, own]), np.eye(means.shape[1])[own]
            parts.append(
                (embedding.T @ at.gram @ embedding, at.cross @ embedding, at.squared_error)
            )
        return Statistics(*(np.concatenate(one, axis=1) for one in zip(*parts, strict=True)))


class SelectedLikelihood(Likelihood):
    """The likelihood of some of a cohort's `subjects`, with the parameters in another `order`."""

    def __init__(
        self, whole: Likelihood, subjects: Indices | None = None, order: Indices | None = None
    ) -> None:
        self._whole = whole
        self._subjects = np.arange(len(whole.observations)) if subjects is None else subjects
        is_kept = order is None or (np.diff(order) > 0).all()  # Slices spare copies of G'G.
        self._order: Any = slice(None) if is_kept else order
        self._back: Any = slice(None) if is_kept else np.argsort(np.asarray(order))
        self.observations = whole.observations[self._subjects]
        self.is_irregular = whole.is_irregular
        self.valid_point, self.perturbed = whole.valid_point, whole.perturbed
        if whole.valid_point is not None:
            points = np.broadcast_to(
                whole.valid_point, (len(whole.observations), whole.valid_point.shape[-1])
            )
            self.valid_point = points[self._subjects][:, self._order]
        if isinstance(whole.perturbed, np.ndarray):
            self.perturbed = whole.perturbed[self._order]

    def linearise(self, subjects: Indices, means: Array) -> Statistics:
        at = self._whole.linearise(self._subjects[subjects], means[:, self._back])
        order = self._order
        return Statistics(at.gram[:, :, order][..., order], at.cross[..., order], at.squared_error)

    def squared_error(self, subjects: Indices, means: Array) -> Array:
        return self._whole.squared_error(self._subjects[subjects], means[:, self._back])

    def curvature_gradient(
        self,
        subjects: Indices,
        means: Array,
        covariances: Array,
        precisions: Array,
        exact: bool = False,
    ) -> Array:
        back, who = self._back, self._subjects[subjects]
        return self._whole.curvature_gradient(
            who, means[:, back], covariances[:, back][..., back], precisions, exact
        )[:, self._order]


def valid_start(
    likelihood: Likelihood, subjects: Indices, means: Array, *targets: Array | None
) -> tuple[Array, Statistics]:
    """The starts (n, P), with the invalid ones moved towards each target in turn until valid.

    A target is (P,) or (n, P). Also returns the statistics there.
    """
    means = means.astype(float)
    statistics = likelihood.linearise(subjects, means)
    for towards, factor in itertools.product(targets, (0.5,) * 8 + (0.0,)):
        if towards is not None and len(rows := np.flatnonzero(~statistics.finite)):
            own = np.broadcast_to(towards, means.shape)[rows]
            means[rows] = own + factor * (means[rows] - own)
            statistics[rows] = likelihood.linearise(subjects[rows], means[rows])
    if not statistics.finite.all():
        raise FloatingPointError(
            "the model diverges at the prior mean, or the data are too large to compare with it"
        )
    return means, statistics
