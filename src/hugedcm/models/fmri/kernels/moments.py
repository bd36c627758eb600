"""Compiled sums over scans: from a response to the statistics, and back to the response's bar.

P W is applied to data, prediction and Jacobian alike: W whitens AR(1) noise and drops unrecorded
scans, and P projects the whitened nuisance out. Columns come in whole bundles.
"""

import math
from typing import NamedTuple

import numpy as np

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.compilation import inlined, kernel
from hugedcm.core.lanes import BUNDLE, load, load_bundle, store, zero_bundle_for

# A response this large has diverged, and its square would cost the statistics all their digits.
_LARGEST_MOMENT = 1e14


class Observed(NamedTuple):
    """The data of a lane group. Without whitening, one entry serves all regions."""

    bold: Array  # (regions, scans)
    taps: Array  # (regions or 1, scans, 2): W y is taps[0] y_t - taps[1] y_(t-1); empty if W = I
    basis: Array  # (regions or 1, scans, rank): of the whitened nuisance


@inlined
def _inner_products(left: Array, right: Array, out: Array, lower_half: bool) -> None:
    """out = left' right, in squares of a bundle by a bundle."""
    for row in range(0, left.shape[1], BUNDLE):
        for column in range(0, row + 1 if lower_half else right.shape[1], BUNDLE):
            first = second = third = zero_bundle_for(out)
            for scan in range(len(left)):
                columns = load_bundle(right, (scan, column))
                first += load(left, (scan, row)) * columns
                second += load(left, (scan, row + 1)) * columns
                third += load(left, (scan, row + 2)) * columns
            store(out, (row, column), first)
            store(out, (row + 1, column), second)
            store(out, (row + 2, column), third)


@inlined
def _subtract_product(left: Array, right: Array, out: Array) -> None:
    """out -= left right."""
    for scan in range(len(left)):
        for column in range(0, out.shape[1], BUNDLE):
            first = load_bundle(out, (scan, column))
            second = third = zero_bundle_for(out)
            for row in range(0, left.shape[1], BUNDLE):
                first -= load(left, (scan, row)) * load_bundle(right, (row, column))
                second += load(left, (scan, row + 1)) * load_bundle(right, (row + 1, column))
                third += load(left, (scan, row + 2)) * load_bundle(right, (row + 2, column))
            store(out, (scan, column), first - (second + third))


@inlined
def _adjust(observed: Observed, series: Array, region: int, overlaps: Array) -> None:
    """Apply P W to one region's series (scans, columns), in place."""
    kind = min(region, len(observed.basis) - 1)
    for scan in range(observed.taps.shape[1] - 1, -1, -1):
        now, before = load(observed.taps, (kind, scan, 0)), load(observed.taps, (kind, scan, 1))
        for column in range(0, series.shape[1], BUNDLE):
            earlier = load_bundle(series, (max(scan - 1, 0), column))
            whitened = now * load_bundle(series, (scan, column)) - before * earlier
            store(series, (scan, column), whitened)
    if observed.basis.size:
        _inner_products(observed.basis[kind], series, overlaps, False)
        _subtract_product(observed.basis[kind], overlaps, series)


@kernel
def second_moments(observed: Observed, response: Array, overlaps: Array, moments: Array) -> None:
    """Fill the lower halves of `moments` (regions, columns, columns), with the residual for BOLD.

    The response is used up. `overlaps` (rank, columns) is working memory.
    """
    last = response.shape[2] - 1
    for region in range(len(response)):
        series = response[region]
        for scan in range(len(series)):
            residual = load(observed.bold, (region, scan)) - load(series, (scan, last))
            store(series, (scan, last), residual)
        _adjust(observed, series, region, overlaps)
        _inner_products(series, series, moments[region], True)


@inlined
def _has_diverged(moments: Array, lane: int) -> bool:
    """No entry of a matrix of inner products is larger than its diagonal's largest."""
    is_small = True
    for region in range(len(moments)):
        for column in range(moments.shape[1]):
            is_small &= moments[region, column, column, lane] < _LARGEST_MOMENT
    return not is_small


@kernel
def add_moments(
    moments: Array, rows: Indices, places: Indices, gram: Array, cross: Array, squared_error: Array
) -> None:
    """Add each lane's moments to the statistics in its row, or infinite errors if it diverged.

    `places` (regions, local) says which parameter each of a region's first columns belongs to.
    """
    last = moments.shape[1] - 1
    for lane, row in enumerate(rows):
        has_diverged = _has_diverged(moments, lane)
        for region in range(len(moments)):
            if has_diverged:
                squared_error[row, region] = math.inf
                continue
            own, total = moments[region], gram[row, region]
            squared_error[row, region] += own[last, last, lane]
            for i in range(places.shape[1]):
                p = np.uint64(places[region, i])
                cross[row, region, p] += own[last, i, lane]
                for j in range(i + 1):
                    q = np.uint64(places[region, j])
                    total[p, q] = total[q, p] = total[p, q] + own[i, j, lane]


@kernel
def weigh_response(
    observed: Observed, response: Array, overlaps: Array, weights: Array, bar: Array
) -> None:
    """Fill `bar` with the gradient by the response R of -tr(weights R' W' P W R) / 2.

    `weights` is (regions, columns, columns). The response is used up.
    """
    for region in range(len(response)):
        series, out = response[region], bar[region]
        _adjust(observed, series, region, overlaps)
        for scan in range(len(out)):
            for column in range(out.shape[1]):
                store(out, (scan, column), 0.0)
        _subtract_product(series, weights[region], out)
        kind, scans = min(region, len(observed.basis) - 1), observed.taps.shape[1]
        for scan in range(scans):
            for column in range(0, out.shape[1], BUNDLE):
                own = load(observed.taps, (kind, scan, 0)) * load_bundle(out, (scan, column))
                if scan + 1 < scans:
                    before = load(observed.taps, (kind, scan + 1, 1))
                    own -= before * load_bundle(out, (scan + 1, column))
                store(out, (scan, column), own)
