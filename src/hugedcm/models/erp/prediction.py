"""The responses that parameters predict, their derivatives, and their whitened errors."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.likelihood import Statistics
from hugedcm.models.erp.equations import PYRAMIDAL
from hugedcm.models.erp.integration import Integrator
from hugedcm.models.erp.network import SourceNetwork
from hugedcm.models.erp.noise import NoiseShape
from hugedcm.models.erp.recording import ErpRecording, SampleTimes


class SourceSignals(NamedTuple):
    """C conditions, T samples, n sources."""

    voltages: Array  # (C, T, 3, n), as in `Activity`
    signal: Array  # (C, T, n)
    jacobian: Array | None  # (C, T, n, parameters but L)


@lru_cache(maxsize=64)
def _integrator(network: SourceNetwork, effects: tuple[tuple[str, float], ...]) -> Integrator:
    return Integrator(network, dict(effects))


def source_signals(
    network: SourceNetwork,
    timing: SampleTimes,
    design: Array,
    parameters: Array,
    jacobian: bool = False,
) -> SourceSignals | None:
    """For each row of the design (C, effects), or None if a response diverges."""
    rows = [tuple(zip(network.modulating, row, strict=True)) for row in design.tolist()]
    runs = {}
    for row in dict.fromkeys(rows):
        run = _integrator(network, row).run(parameters, timing.input_times, timing.step, jacobian)
        if run is None:
            return None
        runs[row] = run
    voltages, signal, derivatives = (
        None if parts[0] is None else np.array(parts)[:, timing.lead_in :]
        for parts in zip(*(runs[row] for row in rows), strict=True)
    )
    assert voltages is not None and signal is not None
    return SourceSignals(voltages, signal, derivatives)


def topographies(gain: Array, moments: Array) -> Array:
    """What each source adds to each mode or channel, (n, M), for a gain (n, X, M) and its L."""
    return (moments.reshape(len(gain), 1, -1) @ gain)[:, 0]


def fitted_responses(network: SourceNetwork, recording: ErpRecording, parameters: Array) -> Array:
    """Shape (C, T, M), without drifts. NaN if the response diverges."""
    sources = source_signals(network, recording.timing, recording.design, parameters)
    if sources is None:
        return np.full_like(recording.responses, np.nan)
    patterns = topographies(recording.gain, parameters[network.spatial])
    return recording.without_drifts(sources.signal @ patterns)


def pyramidal_voltages(network: SourceNetwork, recording: ErpRecording, parameters: Array) -> Array:
    """Shape (C, T, n), in mV. NaN if the response diverges."""
    sources = source_signals(network, recording.timing, recording.design, parameters)
    if sources is None:
        return np.full((*recording.responses.shape[:2], len(network.sources)), np.nan)
    return sources.voltages[:, :, PYRAMIDAL]


class WhitenedRecording:
    """One subject's data and predictions, as vectors in which the noise is white."""

    def __init__(self, network: SourceNetwork, recording: ErpRecording, noise: NoiseShape) -> None:
        self.network, self.recording, self.noise = network, recording, noise
        # Once it has freed a large block, glibc keeps the memory of an evaluation's arrays for the
        # next one. Getting it anew each time takes a quarter of a fit.
        np.empty(2**21)
        self._whitening, self.log_normaliser = noise.whitening(recording)
        self._gain = recording.gain / noise.sd[:, None, None, :]  # (C, n, X, M)
        self.data = (self._whitening @ recording.responses / noise.sd[:, None]).ravel()

    def sources(self, parameters: Array, jacobian: bool) -> SourceSignals | None:
        timing, design = self.recording.timing, self.recording.design
        return source_signals(self.network, timing, design, parameters, jacobian)

    def by_moments(self, sources: SourceSignals) -> Array:
        """The prediction's derivatives by L, (data, n X). Times L, they are the prediction."""
        signal = self._whitening @ sources.signal
        columns = signal[:, :, None, :, None] * self._gain.transpose(0, 3, 1, 2)[:, None]
        return columns.reshape(len(self.data), -1)

    def by_the_rest(self, sources: SourceSignals, moments: Array) -> Array:
        """Its derivatives by the other parameters, (data, parameters but L)."""
        assert sources.jacobian is not None
        conditions, samples, count, size = sources.jacobian.shape
        whitened = self._whitening @ sources.jacobian.reshape(conditions, samples, -1)
        patterns = np.array([topographies(gain, moments).T for gain in self._gain])
        return (patterns[:, None] @ whitened.reshape(conditions, -1, count, size)).reshape(-1, size)

    def columns(self, parameters: Array, jacobian: bool) -> Array | None:
        """The Jacobian, if asked for, and then the residual. None if the response diverges."""
        if (sources := self.sources(parameters, jacobian)) is None:
            return None
        moments, by_moments = parameters[self.network.spatial], self.by_moments(sources)
        residual = (self.data - by_moments @ moments)[:, None]
        if not jacobian:
            return residual
        return np.hstack([self.by_the_rest(sources, moments), by_moments, residual])


def as_statistics(products: Sequence[Array | None], size: int) -> Statistics:
    """From each subject's products of [Jacobian, residual] with itself, or None if it diverged."""
    stacked = np.zeros((len(products), 1, size + 1, size + 1))
    for own, given in zip(stacked, products, strict=True):
        if given is not None and np.isfinite(given).all():
            own[0] = given
        else:
            own[0, -1, -1] = np.inf
    return Statistics(stacked[..., :-1, :-1], stacked[..., :-1, -1], stacked[..., -1, -1])
