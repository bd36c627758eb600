"""One subject's evoked responses, reduced to the spatial modes in which they are fitted."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from hugedcm.core.arrays import Array

FEWEST_MODES = 8
RANK_TOLERANCE = 1e-9  # Of a mode's eigenvalue, as a share of the largest.


@dataclass(frozen=True)
class SampleTimes:
    """When the samples were taken, and how the model is stepped to reach them. All in ms."""

    first: float  # The first sample's time after the stimulus.
    step: float
    samples: int
    lead_in: int = 0  # Steps between rest and the first sample's own.
    lag: float = 0.0  # How much later than its sample a step reads the input.

    @property
    def times(self) -> Array:
        return self.first + self.step * np.arange(self.samples)

    @property
    def input_times(self) -> Array:
        return self.first + self.lag + self.step * np.arange(-self.lead_in, self.samples)


@dataclass(frozen=True)
class ErpRecording:
    """C conditions, T samples, M modes, n sources with X dipole axes (one for an electrode)."""

    timing: SampleTimes
    conditions: tuple[str, ...]
    design: Array  # (C, effects)
    responses: Array  # (C, T, M), without drifts, and scaled to an SD of 1
    gain: Array  # (n, X, M): from a source's signal, times its L, to the modes
    drifts: int = 1  # So many of the slowest cosines, the constant first, are ignored.
    scale: float = 1.0  # What the responses were multiplied by.
    channels: int = 0  # How many the modes were made from.

    @classmethod
    def of(
        cls,
        timing: SampleTimes,
        conditions: tuple[str, ...],
        design: Array,
        responses: Array,
        lead_field: Array | None,
        drifts: int = 1,
        modes: int | None = None,
    ) -> Self:
        """From responses (C, T, channels) and a lead field (n, 3, channels), in any units.

        Without a lead field, the channels are the sources.
        """
        channels = responses.shape[2]
        if lead_field is None:
            gain = np.eye(channels)[:, None]
        else:
            patterns = spatial_modes(lead_field, modes or max(FEWEST_MODES, len(lead_field)))
            gain, responses = lead_field @ patterns, responses @ patterns
        basis = cosines(timing.samples)[:, :drifts]
        responses = responses - basis @ (basis.T @ responses)
        scale = 1 / float(responses.std(ddof=1))
        return cls(timing, conditions, design, responses * scale, gain, drifts, scale, channels)

    @cached_property
    def kept(self) -> Array:
        """An orthonormal basis (T, T - drifts) of the time courses that are not drifts."""
        return cosines(self.timing.samples)[:, self.drifts :]

    def without_drifts(self, series: Array) -> Array:
        """For series of shape (..., T, columns)."""
        return self.kept @ (self.kept.T @ series)


def cosines(samples: int) -> Array:
    """The orthonormal basis of the discrete cosine transform, as columns from the slowest."""
    basis = np.cos(np.pi * np.outer(np.arange(samples) + 0.5, np.arange(samples)) / samples)
    return basis / np.linalg.norm(basis, axis=0)


def spatial_modes(lead_field: Array, count: int) -> Array:
    """The patterns (channels, modes) that the sources can best produce, at most `count` of them.

    They are scaled so that the lead field's unit does not matter.
    """
    patterns, strengths, _ = np.linalg.svd(np.vstack([*lead_field]).T, full_matrices=False)
    count = min(count, int(np.sum(strengths**2 > RANK_TOLERANCE * strengths[0] ** 2)))
    patterns = patterns[:, :count]
    # Their signs are arbitrary, and would differ between computers.
    signs = np.sign(patterns[np.abs(patterns).argmax(axis=0), np.arange(count)])
    return patterns * signs / np.sqrt(np.mean(strengths[:count] ** 2))
