"""The HGF's kernel against a compiled scalar filter with central differences, in one run.

python benchmarks/hgf.py
"""

import time

import measuring
import numba
import numpy as np
from scalar_hgf import scalar_log_likelihood

from hugedcm.models.hgf.likelihood import ChoiceLikelihood
from hugedcm.models.hgf.priors import prior_moments
from hugedcm.models.hgf.simulation import draw_parameters, draw_task, play
from hugedcm.models.hgf.variants import Variant

PEOPLE, STEP = 80, 1e-6

scalar = numba.njit(scalar_log_likelihood, error_model="numpy")


@numba.njit(error_model="numpy")
def by_differences(inputs, responses, cues, constants, places, from_volatility):
    """Each person's log likelihood, and then its derivatives by the constants at `places`."""
    found = np.empty((len(inputs), 1 + len(places)))
    for n in range(len(inputs)):
        point, task = constants[n].copy(), (inputs[n], responses[n], cues[n])
        found[n, 0] = scalar(*task, point, from_volatility)
        for column, place in enumerate(places):
            point[place] = constants[n, place] + STEP
            above = scalar(*task, point, from_volatility)
            point[place] = constants[n, place] - STEP
            found[n, 1 + column] = (above - scalar(*task, point, from_volatility)) / (2 * STEP)
            point[place] = constants[n, place]
    return found


def least_cpu_times(rounds, *works):
    """They take turns, so that the machine's slow spells hit all alike."""
    times = np.empty((rounds, len(works)))
    for index in np.ndindex(times.shape):
        started = time.process_time()
        works[index[1]]()
        times[index] = time.process_time() - started
    return times.min(axis=0)


def compare(name, starts):
    """One call has each person so many times, as when several starts climb together."""
    variant, random = Variant.named(name), np.random.default_rng(0)
    mean, variance = prior_moments(variant, "default")
    tasks = [draw_task(random) for _ in range(PEOPLE)]
    of_tasks, everyone = ChoiceLikelihood(variant, tasks), np.arange(PEOPLE)
    points = np.array(
        [draw_parameters(of_tasks, n, mean, variance**0.5 / 4, random) for n in everyone]
    )
    people = [play(variant, *pair, random) for pair in zip(tasks, points, strict=True)]
    likelihood, (constants, slopes) = ChoiceLikelihood(variant, people), variant.constants(points)
    arrays = [
        np.array([getattr(one, key) for one in people]) for key in ("input", "response", "cue")
    ]
    rows, places = np.tile(everyone, starts), np.array(variant.places)
    arrays = [one[rows] for one in arrays]
    points, constants, slopes = points[rows], constants[rows], slopes[rows]

    def ours():
        return likelihood.linearise(rows, points)

    def theirs():
        return by_differences(*arrays, constants, places, variant.noise_from_volatility)

    np.testing.assert_allclose(ours().cross[:, 0], theirs()[:, 1:] * slopes, rtol=1e-3, atol=1e-4)
    fast, slow = least_cpu_times(max(40 // starts, 6), ours, theirs) / len(rows) * 1e6
    measure = f"variant {name}, {len(mean)} parameters, 200 trials, {len(rows)} at once"
    measuring.show(measure, f"{fast:.1f} us against {slow:.0f} us, {slow / fast:.1f} times")


if __name__ == "__main__":
    for name in "1", "4", "7", "standard":
        for starts in 1, ChoiceLikelihood.extra_starts:
            compare(name, starts)
