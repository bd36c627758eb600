"""A run's signal under SPM's bilinear approximation, with its Jacobian and that one's gradient.

The approximate state equation is solved exactly. The BOLD equation is not approximated.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from hugedcm.core.arrays import Array
from hugedcm.core.lanes import lane_space, lane_zeros, width
from hugedcm.models.fmri.kernels.bilinear_terms import bilinear_terms, state_index
from hugedcm.models.fmri.kernels.block import Q, V
from hugedcm.models.fmri.kernels.fields import FIELDS
from hugedcm.models.fmri.kernels.linear_system import Entries, InputSteps, pull_back_solution, solve
from hugedcm.models.fmri.kernels.observation import RESTING_VOLUME, bold_factors
from hugedcm.models.fmri.model import FmriModel, RunDesign

LANES = width("float64")
# A step's length times the norm of its matrix is at most this. The series' terms then stay under
# 500 times the states, so that their cancellation costs under three digits.
LONGEST_REACH = 8.0
# The reach up to which the term of each order is below 1e-14 of the states.
_ORDERS = np.arange(1, 60)
_REACHES = np.exp((np.log(1e-14) + gammaln(_ORDERS + 1)) / _ORDERS)
# In Hz, on average over a run. Faster dynamics count as diverged: their steps would never end.
FASTEST_RATE = 500.0


class _Bold(NamedTuple):
    """The signal (scans, regions), and its derivatives by ln v, ln q and epsilon."""

    signal: Array
    first: Array  # (scans, regions, 3)
    second: Array  # (scans, regions, 3, 3)


class BilinearRun:
    """One run, cut into spans within which no input changes and no region is read."""

    def __init__(self, model: FmriModel, design: RunDesign, read_at: Sequence[int]) -> None:
        """`read_at` is the input bin of a scan at whose start each region is read."""
        network, bins, inputs = model.network, model.steps_per_scan, design.inputs
        self._terms, self._states = bilinear_terms(model), state_index(len(network.regions), 0)
        self._factors = bold_factors(FIELDS[model.field_strength], design.te)
        self._shape = design.scans, len(network.regions), 2

        times = len(inputs) + bins * np.arange(-design.scans, 0)[:, None] + np.array(read_at)
        changes = 1 + np.flatnonzero((inputs[1:] != inputs[:-1]).any(axis=1))
        ends = np.unique([0, *times.ravel(), *changes[changes < times.max()]])
        starts = np.r_[0, ends[:-1]]  # The first span is empty, for readings at the very start.
        levels, places = np.unique(inputs[starts], axis=0, return_inverse=True)
        self._span_levels = places.ravel()  # NumPy 2.0.0 gives a column.
        self._gates = np.insert(levels, 0, 1.0, axis=1)[:, self._terms.gates]  # (levels, terms)
        self._seconds = (ends - starts) * design.tr / bins

        spans = np.searchsorted(ends, times).repeat(2)
        own = [state_index(region, state) for region in range(len(read_at)) for state in (V, Q)]
        self._in_time = np.argsort(spans, kind="stable")
        self._read_spans = spans[self._in_time]
        self._read_states = np.tile(own, design.scans)[self._in_time]

        # A region's haemodynamics reach no other, so all transits share a column, and all decays.
        self._columns = np.empty(len(network.names), dtype=np.int64)
        self._columns[network.local_parameters] = 1 + np.arange(len(network.couplings) + 3)
        self._local = len(network.couplings) + 2  # The parameters that move the states.

    def response(self, parameters: Array, differentiate: bool) -> Array:
        """Shape (scans, regions, columns): the Jacobian if asked for, by each region's local
        parameters, and then the signal. It is not finite if the run diverged.
        """
        with np.errstate(all="ignore"):
            readings = self._solve(self._system(parameters, differentiate), differentiate)[0]
            bold = self._bold(readings, parameters[-1])
            if not differentiate:
                return bold.signal[..., None]
            jacobian = (bold.first[..., :2, None] * readings[..., 1 : 1 + self._local]).sum(axis=2)
            return np.dstack([jacobian, bold.first[..., 2], bold.signal])

    def jacobian_gradient(self, parameters: Array, weights: Array) -> Array:
        """The gradient of sum(weights * Jacobian), for weights (scans, regions, local)."""
        terms, local = self._terms, slice(1, 1 + self._local)
        with np.errstate(all="ignore"):
            if (system := self._system(parameters, differentiate=True)) is None:
                return np.full(len(parameters), np.nan)
            readings, path = self._solve(system, differentiate=True, keep_path=True)
            bold = self._bold(readings, parameters[-1])
            moved = (readings[..., local] * weights[:, :, None, :-1]).sum(axis=3)
            bent = (bold.second * np.dstack([moved, weights[..., -1]])[:, :, None]).sum(axis=3)
            readings_bar = np.zeros_like(readings)
            readings_bar[..., 0] = bent[..., :2]
            readings_bar[..., local] = bold.first[..., :2, None] * weights[:, :, None, :-1]

            matrix, slopes, steps = system
            matrix_bar = lane_zeros("float64", *matrix.values.shape)
            slopes_bar, shape = np.zeros_like(slopes.values), path.shape[1:-1]
            pull_back_solution(
                *(matrix, slopes, steps, path),
                lane_space("float64", steps.orders.max() + 1, *shape),
                readings_bar.reshape(len(self._in_time), -1, LANES)[self._in_time],
                *(lane_zeros("float64", 3, *shape), matrix_bar, slopes_bar),
            )
            sizes = np.diff(terms.firsts, append=len(terms.scales))
            values_bar = (matrix_bar.sum(axis=2).repeat(sizes, axis=1) * self._gates).sum(axis=0)
            rows, _ = pairs = terms.dependences
            by_pair = (slopes_bar * self._gates[:, rows]).sum(axis=0) * terms.powers[pairs]
            exponentials_bar = values_bar + np.bincount(rows, by_pair, len(values_bar))
            exponentials = terms.scales * np.exp(terms.powers @ parameters)
            gradient = exponentials_bar * exponentials @ terms.powers + values_bar @ terms.weights
            gradient[-1] = bent[..., 2].sum()
            return gradient

    def _system(
        self, parameters: Array, differentiate: bool
    ) -> tuple[Entries, Entries, InputSteps] | None:
        """The matrix, its derivatives and the steps, unless the dynamics are too fast to follow."""
        terms = self._terms
        exponentials = terms.scales * np.exp(terms.powers @ parameters)
        gated = self._gates * (exponentials + terms.weights @ parameters)
        values = np.ascontiguousarray(np.add.reduceat(gated, terms.firsts, axis=1))
        targets, sources = terms.targets[terms.firsts], terms.sources[terms.firsts]
        matrix = Entries(targets, sources, targets[:0], targets[:0], values)

        rows, own = pairs = tuple(one if differentiate else one[:0] for one in terms.dependences)
        slope = exponentials[rows] * terms.powers[pairs] + terms.weights[pairs]
        vectors, lanes = np.divmod(self._columns[own], LANES)
        gated = np.ascontiguousarray(self._gates[:, rows] * slope)
        slopes = Entries(terms.targets[rows], terms.sources[rows], vectors, lanes, gated)

        firsts = np.flatnonzero(np.diff(targets, prepend=-1))
        norms = np.add.reduceat(np.abs(values) * (sources > 0), firsts, axis=1).max(axis=1)
        reach = norms[self._span_levels] * self._seconds
        if not reach.sum() <= FASTEST_RATE * self._seconds.sum():
            return None
        pieces = 1 + (reach // LONGEST_REACH).astype(np.int64)
        steps = InputSteps(
            levels=self._span_levels.repeat(pieces),
            seconds=(self._seconds / pieces).repeat(pieces),
            # The drive and each derivative enter the series one term late.
            orders=(2 + np.searchsorted(_REACHES, reach / pieces)).repeat(pieces),
            read_after=pieces.cumsum()[self._read_spans] - 1,
            read_states=self._read_states,
        )
        return matrix, slopes, steps

    def _solve(
        self,
        system: tuple[Entries, Entries, InputSteps] | None,
        differentiate: bool,
        keep_path: bool = False,
    ) -> tuple[Array, Array]:
        """ln v and ln q at the readings, (scans, regions, 2, columns), and the states' path."""
        vectors = 1 + self._local * differentiate // LANES
        states = lane_zeros("float64", self._states, vectors)
        states[0, 0, 0] = 1.0
        steps = len(system[2].levels) if system and keep_path else 0
        path = lane_space("float64", steps, self._states, vectors)
        readings = np.full((len(self._in_time), vectors, LANES), np.nan)
        if system:
            in_time = np.empty_like(readings)
            solve(*system, states, lane_space("float64", 2, self._states, vectors), in_time, path)
            readings[self._in_time] = in_time
        return readings.reshape(*self._shape, -1), path

    def _bold(self, readings: Array, epsilon: float) -> _Bold:
        """y = V0 (k1 (1 - q) + k2 (1 - q / v) + (1 - eps) (1 - v)), k2 proportional to eps."""
        v, q, eps = np.exp(readings[:, :, 0, 0]), np.exp(readings[:, :, 1, 0]), np.exp(epsilon)
        k1, k2, k3 = self._factors[0], eps * self._factors[1], 1 - eps
        inside = k2 * q / v
        signal = k1 * (1 - q) + k2 - inside + k3 * (1 - v)
        by_v, by_q, by_e = inside - k3 * v, -k1 * q - inside, k2 - inside - eps * (1 - v)
        second = [
            *(-inside - k3 * v, inside, inside + eps * v),
            *(inside, by_q, -inside),
            *(inside + eps * v, -inside, by_e),
        ]
        return _Bold(
            RESTING_VOLUME * signal,
            RESTING_VOLUME * np.dstack([by_v, by_q, by_e]),
            RESTING_VOLUME * np.dstack(second).reshape(*v.shape, 3, 3),
        )
