"""The results of fitting each subject alone."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from hugedcm.core.arrays import Array, Indices, Mask
from hugedcm.core.model import SubjectModel
from hugedcm.core.parameters import block_positions
from hugedcm.subject.priors import SubjectPrior

# Searches that end closer than this in the log joint have found the same mode.
SAME_MODE = 0.01


@dataclass(frozen=True)
class SubjectFits:
    """A Gaussian posterior for each subject, in the likelihood's parameter order."""

    mean: Array  # (N, P)
    covariance: Array  # (N, P, P); singular where the prior's is
    noise_log_precision: Array  # (N, R)
    squared_error: Array  # (N, R), at the mean
    free_energy: Array  # (N,)
    log_joint: Array  # (N,), as `expansion.log_joint` gives it at the mean
    iterations: Indices  # (N,): steps tried from the start that won
    converged: Mask  # (N,)

    def __getitem__(self, rows: Indices) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*(np.concatenate(column) for column in columns))

    @classmethod
    def best_of(cls, attempts: Sequence[Self], by_evidence: bool = False) -> Self:
        """For each subject, the first attempt at its highest mode; a converged one if any is.

        `by_evidence` takes the mode that holds the most probability, which a narrow peak does not.
        """
        heights = np.array([one.log_joint for one in attempts])
        if by_evidence:
            # A search that stopped short of a mode has a volume that means nothing.
            converged = np.array([one.converged for one in attempts])
            counts = converged | (heights > np.where(converged, heights, -np.inf).max(axis=0))
            heights = np.where(counts, [one.free_energy for one in attempts], -np.inf)
        highest = heights >= heights.max(axis=0) - SAME_MODE
        winner = (highest * (1 + np.array([one.converged for one in attempts]))).argmax(axis=0)
        return cls.join(attempts)[winner * len(winner) + np.arange(len(winner))]


@dataclass(frozen=True)
class FirstLevel:
    """Every subject's own fit under one prior, for the model's P parameters.

    If they come in several blocks, a covariance is not (P, P): its last axis holds each block's
    own matrix, row by row. `marginal` reads either form. Of a model that `is_in_blocks`, only the
    variances (P,) are kept.
    """

    model: SubjectModel
    participant_ids: tuple[str, ...]
    prior_mean: Array
    prior_covariance: Array
    fits: SubjectFits
    inclusion: Array | None = None  # That each parameter is not zero, if any can be: (N, P)

    @classmethod
    def of_blocks(
        cls,
        model: SubjectModel,
        ids: tuple[str, ...],
        blocks: Sequence[tuple[SubjectPrior, SubjectFits]],
    ) -> Self:
        """From the prior and the fits of each block, by rising number."""
        priors, fits = zip(*blocks, strict=True)
        if len(blocks) == 1:
            return cls(model, ids, priors[0].mean, priors[0].covariance, fits[0])
        order = np.argsort(np.concatenate(block_positions(model.parameters)))
        joined = SubjectFits(
            mean=np.hstack([one.mean for one in fits])[:, order],
            covariance=np.hstack([one.covariance.reshape(len(ids), -1) for one in fits]),
            noise_log_precision=np.hstack([one.noise_log_precision for one in fits]),
            squared_error=np.hstack([one.squared_error for one in fits]),
            free_energy=np.sum([one.free_energy for one in fits], axis=0),
            log_joint=np.sum([one.log_joint for one in fits], axis=0),
            iterations=np.max([one.iterations for one in fits], axis=0),
            converged=np.all([one.converged for one in fits], axis=0),
        )
        covariance = np.concatenate([one.covariance.ravel() for one in priors])
        return cls(
            model, ids, np.concatenate([one.mean for one in priors])[order], covariance, joined
        )

    @cached_property
    def _places(self) -> tuple[Indices, Indices, Indices]:
        """Each parameter's block, where its row starts in a flat covariance, and its column."""
        places, start = np.zeros((3, len(self.prior_mean)), dtype=np.int64), 0
        for number, own in enumerate(block_positions(self.model.parameters)):
            columns = np.arange(len(own))
            places[:, own] = np.broadcast_arrays(number, start + len(own) * columns, columns)
            start += len(own) ** 2
        return places[0], places[1], places[2]

    @property
    def sds(self) -> Array:
        """The subjects' posterior SDs, (N, P)."""
        if self.model.is_in_blocks:
            return np.sqrt(self.fits.covariance)
        _, rows, columns = self._places
        return np.sqrt(self.fits.covariance.reshape(len(self.fits.mean), -1)[:, rows + columns])

    def marginal(self, chosen: Indices) -> tuple[Array, Array, Array, Array]:
        """The C chosen parameters' means (N, C) and covariances, and their prior's."""
        blocks, rows, columns = (one[chosen] for one in self._places)
        together = blocks[:, None] == blocks
        entries = (rows[:, None] + columns) * together
        covariances = self.fits.covariance.reshape(len(self.fits.mean), -1)[:, entries] * together
        prior = self.prior_covariance.ravel()[entries] * together
        return self.fits.mean[:, chosen], covariances, self.prior_mean[chosen], prior
