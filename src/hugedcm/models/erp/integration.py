"""The sources' activity in one condition, and its derivatives by the parameters.

SPM's scheme reads no past state. With the Jacobian J at rest and the delays D, it expands the
delayed equations to first order, as M x' = f(x) with M = I + D * J, elementwise. A step then adds
E f(x) to the states, where y(dt) = E f solves M y' = J y + f from y(0) = 0.

Differentiating that linear system gives dE f = int exp((dt - s) M^-1 J) M^-1 (dJ y - dM y') ds.
Gauss's quadrature of it costs little, since a parameter touches few entries of J and M.
"""

from collections.abc import Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from hugedcm.core.arrays import Array, Indices
from hugedcm.models.erp.equations import POPULATIONS, STATES, Equations
from hugedcm.models.erp.kernels import steps
from hugedcm.models.erp.network import SourceNetwork

SLOPE, THRESHOLD = 2 / 3, 1 / 3  # Of the firing-rate function, in 1/mV and mV.
INPUT_PEAK, ONSET_UNIT = 32.0, 128.0
# A longer series means time constants of a tenth of the step. Such parameters count as invalid.
MOST_TERMS = 72
TERMS_PER_NODE = 4  # Both grow with the fastest rate. This keeps the quadrature within 1e-6.
LARGEST_VOLTAGE = 1e6


class Activity(NamedTuple):
    """T steps of n sources."""

    voltages: Array  # (T, 3, n): of stellate cells, interneurons and pyramidal cells, in mV
    signal: Array  # (T, n): what the sources emit
    jacobian: Array | None  # (T, n, neuronal parameters + 2): of the signal; the last two are J


class _Sigmoid(NamedTuple):
    """The firing rate is expit(slope (v - threshold)), less its value at rest."""

    slope: float
    threshold: float

    @property
    def at_rest(self) -> float:
        return expit(-self.slope * self.threshold)

    @property
    def rest_slope(self) -> float:
        return self.slope * self.at_rest * (1 - self.at_rest)

    @property
    def rest_exponents(self) -> Array:
        """The derivatives of ln(rest_slope) by the logarithms of slope and threshold."""
        return np.array([1, 0]) - self.slope * self.threshold * (1 - 2 * self.at_rest)


class _Step(NamedTuple):
    """One step under given parameters, for K terms, N states and G signals."""

    dt: float  # In seconds.
    sigmoid: _Sigmoid
    coefficients: Array  # (K,): each term's part of f
    linear: Array  # (K,): of J
    delayed: Array  # (K,): of M
    rates: Array  # (N, G): f is this times the signals
    series: Array  # (terms, N N): (dt M^-1 J)^m M^-1 / m!
    matrix: Array  # (N, N): E
    stepper: Array  # (N, G): E times the rates


@cache
def _series_weights(terms: int) -> tuple[Array, Array]:
    """Gauss's weights on [0, 1], and what turns the series into y and y' at its nodes."""
    nodes, weights = np.polynomial.legendre.leggauss(max(3, (terms + 1) // TERMS_PER_NODE))
    places, orders = (nodes[:, None] + 1) / 2, np.arange(terms)
    return weights / 2, np.stack([places ** (orders + 1) / (orders + 1), places**orders], axis=1)


class Integrator:
    """A network in one condition, which is given by the values of the effects."""

    def __init__(self, network: SourceNetwork, effects: Mapping[str, float]) -> None:
        self._network, self._equations = network, Equations.of(network, effects)
        equations, names, sources = self._equations, network.neuronal_names, len(network.sources)
        self._states, self._firing = STATES * sources, POPULATIONS * sources
        self._signals = self._states + self._firing + len(network.inputs)
        self._sigmoid = np.array([names.index("S[slope]"), names.index("S[threshold]")])
        self._onsets = np.array([names.index(f"R[onset:{one}]") for one in network.inputs])
        self._widths = np.array([names.index(f"R[width:{one}]") for one in network.inputs])

        # Where parameters change a signal directly, as places in an array (signals, parameters).
        firing = self._states + np.arange(self._firing)
        inputs = np.arange(self._states + self._firing, self._signals)
        changing = np.concatenate([self._sigmoid.repeat(self._firing), self._onsets, self._widths])
        self._in_signals = np.concatenate([firing, firing, inputs, inputs]) * len(names) + changing

        # The pairs of an equation and a parameter in it. Only the currents' equations have any.
        touched = (equations.exponents != 0) | (equations.delay_exponents != 0)
        touched[np.ix_(equations.is_firing, self._sigmoid)] = True
        self._term, self._parameter = np.nonzero(touched)
        current = equations.target[self._term] - self._states // 2
        self._pairs, self._pair = np.unique(
            current * len(names) + self._parameter, return_inverse=True
        )

    def run(self, parameters: Array, times: Array, dt: float, jacobian: bool) -> Activity | None:
        """The activity after each step from rest, or None if it diverges.

        `times` (T,) are those at which the steps read the input, and like `dt` in ms.
        """
        network, states, firing = self._network, self._states, self._firing
        size = len(network.neuronal_names)
        neuronal, shares = parameters[:size], np.append(parameters[size : size + 2], 1.0)
        with np.errstate(all="ignore"):
            if (step := self._step(neuronal, dt / 1000)) is None:
                return None
            widths = network.duration * np.exp(neuronal[self._widths])
            lags = (times[:, None] - network.onsets - ONSET_UNIT * neuronal[self._onsets]) / widths
            inputs = INPUT_PEAK * np.exp(-np.square(lags) / 2)
            signals = np.zeros((len(times) + 1, self._signals))
            signals[:-1, states + firing :] = inputs
            steps.run_states(
                step.stepper, firing, step.sigmoid.slope, step.sigmoid.threshold, signals
            )
            voltages = signals[1:, :firing].reshape(len(times), POPULATIONS, -1)
            if not np.abs(voltages).max() < LARGEST_VOLTAGE:
                return None
            if not jacobian:
                return Activity(voltages, shares @ voltages, None)
            by_timing = np.hstack([inputs * lags * ONSET_UNIT / widths, inputs * np.square(lags)])
            emitted = self._jacobian(step, signals[:-1], by_timing, shares)
        by_shares = voltages[:, :2].transpose(0, 2, 1)
        return Activity(voltages, shares @ voltages, np.concatenate([emitted, by_shares], axis=2))

    def _step(self, neuronal: Array, dt: float) -> _Step | None:
        equations, states = self._equations, self._states
        sigmoid = _Sigmoid(*np.exp(neuronal[self._sigmoid]) * (SLOPE, THRESHOLD))
        coefficients = equations.constant * np.exp(equations.exponents @ neuronal)
        linear = coefficients * (equations.is_state + equations.is_firing * sigmoid.rest_slope)
        delayed = linear * equations.delay * np.exp(equations.delay_exponents @ neuronal)
        rates = _summed(coefficients, equations.target, equations.signal, (states, self._signals))
        by_state = equations.target, equations.state, (states, states)
        series = np.empty((MOST_TERMS, states, states))
        try:
            series[0] = np.linalg.inv(np.eye(states) + _summed(delayed, *by_state))
        except np.linalg.LinAlgError:
            return None
        if not (terms := steps.power_series(dt * series[0] @ _summed(linear, *by_state), series)):
            return None
        flat = series[:terms].reshape(terms, -1)
        matrix = (dt / np.arange(1, terms + 1) @ flat).reshape(states, states)
        return _Step(
            dt, sigmoid, coefficients, linear, delayed, rates, flat, matrix, matrix @ rates
        )

    def _jacobian(self, step: _Step, signals: Array, by_timing: Array, shares: Array) -> Array:
        """Of the sources' signals (T, n, P), given what each step starts from (T, signals).

        `by_timing` has the inputs' derivatives by their onsets and then by their widths.
        """
        states, firing, size = self._states, self._firing, len(self._network.neuronal_names)
        sigmoid, dt = step.sigmoid, step.dt
        fired = signals[:, states : states + firing] + sigmoid.at_rest
        firing_slopes = sigmoid.slope * fired * (1 - fired)
        by_threshold = sigmoid.threshold * (sigmoid.rest_slope - firing_slopes)
        by_slope = by_threshold + firing_slopes * signals[:, :firing]

        weights, combinations = _series_weights(len(step.series))
        nodes, currents = len(weights), slice(states // 2, states)
        along = ((combinations * [[dt], [1.0]]) @ step.series).reshape(nodes, 2 * states, states)
        # How each pair's equation changes: as the step evaluates it, and at each node of the path.
        in_flow, in_path = self._derivatives(step)
        changes = np.vstack([in_flow, (in_path @ along).reshape(-1, states) @ step.rates])
        direct = np.hstack([by_slope, by_threshold, by_timing, signals @ changes.T])
        blocks = size * (self._signals + states // 2 * np.arange(nodes + 1))
        places = np.append(self._in_signals, blocks[:, None] + self._pairs)
        # The nodes are symmetric, so what is left of the step at one is the time of another.
        onward = dt * weights[:, None, None] * along[::-1, states:, currents]
        carried = step.stepper + np.eye(*step.stepper.shape)
        propagator = np.hstack([carried, step.matrix[:, currents], *onward])
        emitted = np.empty((len(signals), len(self._network.sources), size))
        steps.run_derivatives(propagator, firing_slopes, places, direct, shares, emitted)
        return emitted

    def _derivatives(self, step: _Step) -> tuple[Array, Array]:
        """Each pair's row of df (pairs, signals), and of dJ beside -dM (pairs, 2 states)."""
        equations, term, parameter = self._equations, self._term, self._parameter
        rest_exponents = np.zeros(equations.exponents.shape[1])
        rest_exponents[self._sigmoid] = step.sigmoid.rest_exponents
        own = equations.exponents[term, parameter]
        in_jacobian = own + equations.is_firing[term] * rest_exponents[parameter]
        in_delayed = in_jacobian + equations.delay_exponents[term, parameter]
        by_state = self._pair, equations.state[term], (len(self._pairs), self._states)
        by_signal = self._pair, equations.signal[term], (len(self._pairs), self._signals)
        of_jacobian = _summed(step.linear[term] * in_jacobian, *by_state)
        of_delays = _summed(-step.delayed[term] * in_delayed, *by_state)
        of_flow = _summed(step.coefficients[term] * own, *by_signal)
        return of_flow, np.hstack([of_jacobian, of_delays])


def _summed(values: Array, rows: Indices, columns: Indices, shape: tuple[int, int]) -> Array:
    """A matrix with each value added at its row and column."""
    sums: Any = np.bincount(rows * shape[1] + columns, values, shape[0] * shape[1])
    return sums.reshape(shape)
