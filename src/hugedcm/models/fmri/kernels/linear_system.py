"""Kernels that solve dx/dt = M x exactly, for a sparse M that is constant within each step.

A step sums the Taylor series of exp(M dt) x. The sensitivities obey dS_p/dt = M S_p + dM/dp x,
which is linear too, so they go through the same series. States have the shape (states, vectors,
lanes), of which the last two axes hold the columns: x first, and then the sensitivities.
"""

from typing import NamedTuple

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.compilation import inlined, kernel
from hugedcm.core.lanes import add_to, load, position, store, zero_for
from hugedcm.models.fmri.kernels.integration import clear, copy


class Entries(NamedTuple):
    """The entries of M, or of its derivatives, that may be other than zero."""

    targets: Indices  # (entries,): the rows
    sources: Indices
    vectors: Indices  # For a derivative, where its parameter's column is.
    lanes: Indices
    values: Array  # (levels, entries): for each value that the inputs take


class InputSteps(NamedTuple):
    levels: Indices  # (steps,)
    seconds: Array
    orders: Indices  # How many terms of the series each step needs.
    read_after: Indices  # (readings,), ascending: the step at whose end a state is read
    read_states: Indices


@inlined
def _multiply(
    matrix: Entries, slopes: Entries, level: int, factor: float, given: Array, product: Array
) -> None:
    """Add factor (M given + dM/dp given[:, 0]) to the product."""
    for entry in range(len(matrix.targets)):
        target, source = position(matrix.targets, entry), position(matrix.sources, entry)
        weight = factor * matrix.values[level, entry]
        for vector in range(given.shape[1]):
            add_to(product, (target, vector), weight * load(given, (source, vector)))
    for entry in range(len(slopes.targets)):
        change = factor * slopes.values[level, entry] * given[slopes.sources[entry], 0, 0]
        product[slopes.targets[entry], slopes.vectors[entry], slopes.lanes[entry]] += change


@inlined
def _advance(
    matrix: Entries, slopes: Entries, steps: InputSteps, step: int, states: Array, terms: Array
) -> None:
    """One step. `terms` keeps the last terms of the series, as many as it has room for."""
    copy(states, terms[0])
    for order in range(1, steps.orders[step] + 1):
        last, term = terms[(order - 1) % len(terms)], terms[order % len(terms)]
        clear(term)
        _multiply(matrix, slopes, steps.levels[step], steps.seconds[step] / order, last, term)
        for state in range(len(states)):
            for vector in range(states.shape[1]):
                add_to(states, (state, vector), load(term, (state, vector)))


@kernel
def solve(
    matrix: Entries,
    slopes: Entries,
    steps: InputSteps,
    states: Array,
    terms: Array,
    readings: Array,
    path: Array,
) -> None:
    """Advance `states` and fill `readings`. Unless empty, `path` gets each step's first states."""
    reading = 0
    for step in range(len(steps.levels)):
        if len(path):
            copy(states, path[step])
        _advance(matrix, slopes, steps, step, states, terms)
        while reading < len(readings) and steps.read_after[reading] == step:
            copy(states[steps.read_states[reading]], readings[reading])
            reading += 1


@inlined
def _pull_back_product(
    matrix: Entries,
    slopes: Entries,
    level: int,
    factor: float,
    given: Array,
    product_bar: Array,
    given_bar: Array,
    matrix_bar: Array,
    slopes_bar: Array,
) -> None:
    """Reverse `_multiply`."""
    for entry in range(len(matrix.targets)):
        target, source = position(matrix.targets, entry), position(matrix.sources, entry)
        weight, overlap = factor * matrix.values[level, entry], zero_for(given)
        for vector in range(given.shape[1]):
            bar = load(product_bar, (target, vector))
            overlap += bar * load(given, (source, vector))
            add_to(given_bar, (source, vector), weight * bar)
        add_to(matrix_bar, (level, entry), factor * overlap)
    for entry in range(len(slopes.targets)):
        own = product_bar[slopes.targets[entry], slopes.vectors[entry], slopes.lanes[entry]]
        slopes_bar[level, entry] += factor * own * given[slopes.sources[entry], 0, 0]
        given_bar[slopes.sources[entry], 0, 0] += factor * own * slopes.values[level, entry]


@kernel
def pull_back_solution(
    matrix: Entries,
    slopes: Entries,
    steps: InputSteps,
    path: Array,
    terms: Array,
    readings_bar: Array,
    bars: Array,
    matrix_bar: Array,
    slopes_bar: Array,
) -> None:
    """Reverse `solve`: from a gradient by the readings to those by the entries' values.

    `path` is used up, and `terms` needs room for a whole series. `bars` is three states of zeros
    to work in. The lanes of `matrix_bar` (levels, entries, lanes) are left to be summed.
    """
    reading, bar = len(readings_bar) - 1, bars[2]
    for step in range(len(steps.levels) - 1, -1, -1):
        while reading >= 0 and steps.read_after[reading] == step:
            for vector in range(bar.shape[1]):
                at = steps.read_states[reading], vector
                store(bar, at, load(bar, at) + load(readings_bar, (reading, vector)))
            reading -= 1
        _advance(matrix, slopes, steps, step, path[step], terms)
        copy(bar, bars[steps.orders[step] % 2])
        for order in range(steps.orders[step], 0, -1):
            later, earlier = bars[order % 2], bars[(order - 1) % 2]
            copy(bar, earlier)
            level, factor, last = steps.levels[step], steps.seconds[step] / order, terms[order - 1]
            _pull_back_product(
                matrix, slopes, level, factor, last, later, earlier, matrix_bar, slopes_bar
            )
        copy(bars[0], bar)
