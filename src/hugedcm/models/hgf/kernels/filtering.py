"""The filter, the response model and their exact derivatives, for a sequence in each lane.

With the logistic function s, a trial with the input u, the cue c and the response y computes

    m = s(mu2)                     b = zeta m + (1 - zeta) c
    P(y = 1) = s(beta logit b)     or, with beta exp(-mu3) for beta, where volatility is the noise

    v = exp(kappa mu3 + omega)     p = 1 / (sigma2 + v)     w = v p
    sigma2 <- 1 / (p + m (1 - m))  d = sigma2 (u - m)       mu2 <- mu2 + d
    delta = (sigma2 + d^2) p - 1
    pi3 = 1 / (sigma3 + theta) + kappa^2 / 2 w (w + (2 w - 1) delta)
    sigma3 <- 1 / pi3              mu3 <- mu3 + sigma3 kappa / 2 w delta

Derivatives are carried forward beside the states, in one direction for each free parameter.
In shapes, "lanes" stands for the two axes (BUNDLE, LANES).
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hugedcm.core.arrays import Array, Indices
from hugedcm.core.compilation import inlined, kernel
from hugedcm.core.lanes import BUNDLE, lane_space, width, zero_bundle_for
from hugedcm.models.hgf.kernels.bundles import add_to, exp, load, log, store, where_positive
from hugedcm.models.hgf.kernels.layout import (
    ANSWER,
    BETA,
    CONSTANTS,
    CUE,
    FIELDS,
    KAPPA,
    LOG_ODDS,
    MU2,
    MU3,
    OMEGA,
    OUTCOME,
    PREDICTED_SIGMA2,
    PREDICTED_SIGMA3,
    SIGMA2,
    SIGMA3,
    STATES,
    THETA,
    VOLATILITY_ERROR,
    ZETA,
)

LANES = width("float64")
GROUP = BUNDLE * LANES  # So many sequences are filtered together.
LARGEST_EXPONENT = 708.0  # Beyond it exp overflows.
# Next to a larger information, which only a nearly invalid trajectory has, a prior would be lost.
LARGEST_INFORMATION = 1e14
LONGEST_PRODUCT = 512  # So many probabilities of at least a half cannot underflow.


class ResponseTerms(NamedTuple):
    """What a variant asks of the kernel."""

    uses_cue: bool  # If not, zeta is taken as 1.
    noise_from_volatility: bool
    directions: Array  # (any number, CONSTANTS): along which derivatives are taken
    learning: int  # Only so many of the first directions move the beliefs.


class Totals(NamedTuple):
    """Sums over the sequences of each of n points in parameter space, which start at zero."""

    log_likelihood: Array  # (n,)
    failures: Array  # (n,): trials with a precision that is not positive, or overflow
    score: Array  # (n, directions)
    information: Array  # (n, directions, directions): Fisher's


class FilterLanes(NamedTuple):
    """Lanes that the kernel works in."""

    trials: Array  # (longest sequence, FIELDS, lanes)
    constants: Array  # (CONSTANTS, lanes)
    tangents: Array  # (directions, STATES, lanes): the states' derivatives
    slopes: Array  # (directions, lanes): those of the log odds of the response 1
    outcome: Array  # (2, lanes): the log likelihood, and the failures
    score: Array  # (directions, lanes)
    information: Array  # (directions, directions, lanes), of which the lower half is used


@lru_cache(maxsize=4)
def lanes_for(longest: int, size: int, _thread: int) -> FilterLanes:
    """For `size` directions. A thread keeps its own from one call to the next."""
    shapes = [(longest, FIELDS), (len(CONSTANTS),), (size, STATES), (size,)]
    shapes += [(2,), (size,), (size, size)]
    return FilterLanes(*(lane_space("float64", *shape, BUNDLE) for shape in shapes))


@kernel
def filter_sequences(
    trials: Array,
    spans: Indices,
    points: Indices,
    constants: Array,
    equations: ResponseTerms,
    work: FilterLanes,
    totals: Totals,
    record: Array,
) -> None:
    """Filter the rows `spans` (sequences, 2) of `trials` (rows, FIELDS).

    `points` (sequences,) says which row of `constants` (n, CONSTANTS) and of `totals` each has.
    `record` is (groups, longest sequence, RECORDED, lanes), or has no groups if nothing is to be
    recorded.
    """
    longest = 0
    for first in range(0, len(spans), GROUP):
        own = points[first : first + GROUP]
        if first == 0 or _differ(spans, first):
            longest = _gather(trials, spans[first : first + GROUP], equations.uses_cue, work.trials)
        for lane in range(GROUP):
            for place in range(constants.shape[1]):
                value = constants[own[min(lane, len(own) - 1)], place]
                work.constants[place, lane // LANES, lane % LANES] = value
        _filter(longest, first // GROUP, equations, work, record)
        _add_up(work, own, totals)


@kernel
def finish(totals: Totals, slopes: Array, deviance: Array) -> None:
    """Carry the derivatives over to parameters by the constants' `slopes` (n, any), and fill in the
    `deviance` (n,). An invalid point has an infinite one, and no derivatives.
    """
    log_likelihood, failures, score, information = totals
    size = score.shape[1]
    for n in range(len(deviance)):
        is_valid = failures[n] == 0 and np.isfinite(log_likelihood[n])
        for j in range(size):
            score[n, j] *= slopes[n, j]
            is_valid &= np.isfinite(score[n, j])
            for k in range(size):
                information[n, j, k] *= slopes[n, j] * slopes[n, k]
                is_valid &= abs(information[n, j, k]) < LARGEST_INFORMATION
        deviance[n] = -2 * log_likelihood[n] if is_valid else np.inf
        for j in range(0 if is_valid else size):
            score[n, j] = 0.0
            for k in range(size):
                information[n, j, k] = 0.0


@inlined
def _differ(spans: Indices, first: int) -> bool:
    """Whether a group has other sequences than the one before. A sampler's groups do not."""
    same = True
    for n in range(first, min(first + GROUP, len(spans))):
        same &= spans[n, 0] == spans[n - GROUP, 0] and spans[n, 1] == spans[n - GROUP, 1]
    return not same


@inlined
def _gather(trials: Array, spans: Indices, uses_cue: bool, lanes: Array) -> int:
    """Copy a group's sequences into lanes. Short ones are filled with trials without input."""
    longest = 0
    for lane in range(len(spans)):
        longest = max(longest, spans[lane, 1] - spans[lane, 0])
    for lane in range(GROUP):
        first, last = (spans[lane, 0], spans[lane, 1]) if lane < len(spans) else (0, 0)
        # Indices without a sign are not checked for counting from the end.
        column, place = np.uint64(lane // LANES), np.uint64(lane % LANES)
        for trial in range(last - first):
            row = np.uint64(first + trial)
            lanes[trial, OUTCOME, column, place] = trials[row, OUTCOME]
            lanes[trial, ANSWER, column, place] = trials[row, ANSWER]
            if uses_cue:
                lanes[trial, CUE, column, place] = trials[row, CUE]
        for trial in range(last - first, longest):
            for field in range(FIELDS):
                lanes[trial, field, column, place] = 0.5 if field == CUE else 0.0
    return longest


@inlined
def _add_up(work: FilterLanes, points: Indices, totals: Totals) -> None:
    for lane in range(len(points)):
        n, column, place = points[lane], lane // LANES, lane % LANES
        totals.log_likelihood[n] += work.outcome[0, column, place]
        totals.failures[n] += work.outcome[1, column, place]
        for j in range(len(work.score)):
            totals.score[n, j] += work.score[j, column, place]
            for k in range(j + 1):
                totals.information[n, j, k] += work.information[j, k, column, place]
                totals.information[n, k, j] = totals.information[n, j, k]


@inlined
def _filter(
    longest: int, group: int, equations: ResponseTerms, work: FilterLanes, record: Array
) -> None:
    uses_cue, noise_from_volatility, directions, learning = equations
    trials, constants, tangents, slopes, _, score, information = work
    mu2, sigma2 = load(constants, (MU2,)), load(constants, (SIGMA2,))
    mu3, sigma3 = load(constants, (MU3,)), load(constants, (SIGMA3,))
    kappa, omega = load(constants, (KAPPA,)), load(constants, (OMEGA,))
    theta, zeta = load(constants, (THETA,)), load(constants, (ZETA,))
    beta = load(constants, (BETA,))
    half_kappa, per_beta = 0.5 * kappa, 1.0 / beta
    log_likelihood = failures = zero = zero_bundle_for(constants)
    product = zero + 1.0
    for j in range(len(directions)):
        for state in range(STATES):
            store(tangents, (j, state), zero + directions[j, state])
        store(score, (j,), zero)
        for k in range(j + 1):
            store(information, (j, k), zero)

    for trial in range(longest):
        outcome, answer = load(trials, (trial, OUTCOME)), load(trials, (trial, ANSWER))
        has_input, scored = outcome * outcome, answer * answer

        # 1 - m and 1 - b are not taken by subtraction, which gives 0 for a strong belief.
        odds_against = exp(0.0 - mu2)
        m = 1.0 / (1.0 + odds_against)
        not_m = odds_against * m
        spread = m * not_m
        sharpness = beta * exp(0.0 - mu3) if noise_from_volatility else beta
        log_odds, by_mu2, by_zeta = sharpness * mu2, sharpness, zero
        if uses_cue:
            cue = load(trials, (trial, CUE))
            b = zeta * m + (1.0 - zeta) * cue
            not_b = zeta * not_m + (1.0 - zeta) * (1.0 - cue)
            by_b = sharpness / (b * not_b)
            log_odds, by_mu2, by_zeta = (
                sharpness * log(b / not_b),
                by_b * zeta * spread,
                by_b * (m - cue),
            )
        by_mu3 = 0.0 - log_odds if noise_from_volatility else zero

        # ln s(x) = ln s(|x|) + min(x, 0), and the first terms share one logarithm.
        x = where_positive(scored, answer * log_odds, 0.0)
        small = exp(where_positive(x, 0.0 - x, x))
        likelier = 1.0 / (1.0 + small)
        rarer = small * likelier
        log_likelihood += where_positive(x, 0.0, x)
        product *= where_positive(scored, likelier, 1.0)
        if trial % LONGEST_PRODUCT == LONGEST_PRODUCT - 1:
            log_likelihood, product = log_likelihood + log(product), zero + 1.0

        residual, weight = answer * where_positive(x, rarer, likelier), rarer * likelier
        for j in range(len(directions)):
            slope = by_mu2 * load(tangents, (j, MU2)) + by_mu3 * load(tangents, (j, MU3))
            slope += by_zeta * directions[j, ZETA] + log_odds * per_beta * directions[j, BETA]
            slope = where_positive(scored, slope, 0.0)
            store(slopes, (j,), slope)
            add_to(score, (j,), residual * slope)
            weighted = weight * slope
            for k in range(j + 1):
                add_to(information, (j, k), weighted * load(slopes, (k,)))

        log_v = kappa * mu3 + omega
        v = exp(log_v)
        p = 1.0 / (sigma2 + v)
        w = v * p
        new_sigma2 = 1.0 / (p + spread)
        error = where_positive(outcome, not_m, 0.0 - m)
        d = new_sigma2 * error
        uncertainty = new_sigma2 + d * d
        delta = uncertainty * p - 1.0
        q = 1.0 / (sigma3 + theta)
        bend = w * (w + (w + w - 1.0) * delta)
        pi3 = q + half_kappa * kappa * bend
        new_sigma3 = 1.0 / pi3
        drive = half_kappa * w * delta
        failed = where_positive(pi3, where_positive(LARGEST_EXPONENT - log_v, 0.0, 1.0), 1.0)
        failures += where_positive(has_input, failed, 0.0)

        for j in range(learning):
            d_mu2, d_sigma2 = load(tangents, (j, MU2)), load(tangents, (j, SIGMA2))
            d_mu3, d_sigma3 = load(tangents, (j, MU3)), load(tangents, (j, SIGMA3))
            d_kappa, d_m = directions[j, KAPPA], spread * d_mu2
            d_log_v = kappa * d_mu3 + mu3 * d_kappa + directions[j, OMEGA]
            d_log_p = 0.0 - (p * d_sigma2 + w * d_log_v)
            d_p, d_w = p * d_log_p, w * (d_log_v + d_log_p)
            d_new_sigma2 = new_sigma2 * new_sigma2 * ((m - not_m) * d_m - d_p)
            d_d = d_new_sigma2 * error - new_sigma2 * d_m
            d_delta = (d_new_sigma2 + (d + d) * d_d) * p + uncertainty * d_p
            d_bend = (w + w + (4.0 * w - 1.0) * delta) * d_w + w * (w + w - 1.0) * d_delta
            d_pi3 = kappa * (bend * d_kappa + half_kappa * d_bend)
            d_pi3 -= q * q * (d_sigma3 + directions[j, THETA])
            d_new_sigma3 = (0.0 - new_sigma3 * new_sigma3) * d_pi3
            d_drive = 0.5 * w * delta * d_kappa + half_kappa * (d_w * delta + w * d_delta)
            d_new_mu3 = d_mu3 + d_new_sigma3 * drive + new_sigma3 * d_drive
            store(tangents, (j, MU2), where_positive(has_input, d_mu2 + d_d, d_mu2))
            store(tangents, (j, SIGMA2), where_positive(has_input, d_new_sigma2, d_sigma2))
            store(tangents, (j, MU3), where_positive(has_input, d_new_mu3, d_mu3))
            store(tangents, (j, SIGMA3), where_positive(has_input, d_new_sigma3, d_sigma3))

        if len(record):
            store(record, (group, trial, PREDICTED_SIGMA2), sigma2 + v)
            store(record, (group, trial, PREDICTED_SIGMA3), sigma3 + theta)
            store(record, (group, trial, VOLATILITY_ERROR), delta)
            store(record, (group, trial, LOG_ODDS), log_odds)
        mu2 = where_positive(has_input, mu2 + d, mu2)
        sigma2 = where_positive(has_input, new_sigma2, sigma2)
        mu3 = where_positive(has_input, mu3 + new_sigma3 * drive, mu3)
        sigma3 = where_positive(has_input, new_sigma3, sigma3)
        if len(record):
            store(record, (group, trial, MU2), mu2)
            store(record, (group, trial, SIGMA2), sigma2)
            store(record, (group, trial, MU3), mu3)
            store(record, (group, trial, SIGMA3), sigma3)

    store(work.outcome, (0,), log_likelihood + log(product))
    store(work.outcome, (1,), failures)
