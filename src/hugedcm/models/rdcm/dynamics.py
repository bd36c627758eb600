"""The model's equation in time: predictions one step ahead, and simulated series."""

from dataclasses import replace

import numpy as np

from hugedcm.core.arrays import Array, Mask
from hugedcm.core.cohort import Subject
from hugedcm.models.rdcm import regression
from hugedcm.models.rdcm.haemodynamics import STEPS_PER_SCAN, circular_convolution
from hugedcm.models.rdcm.model import RdcmModel, RdcmRun

WARMUP = 100  # Steps before a simulated run, in which it forgets its start.
LARGEST_GAIN = 0.995  # Of any mode over one step.


def cleaned(run: RdcmRun, standardise: bool = True) -> tuple[Array, Mask]:
    """The series less their confounds, with zeros for missing regions; and the censored scans."""
    series, censored = regression.standardised(run.series, run.nuisance)
    series = series - run.nuisance @ (run.nuisance.T @ series)
    if not standardise:
        raw = run.series - run.nuisance @ (run.nuisance.T @ run.series)
        series = raw - raw.mean(axis=0)
    return series, censored


def correlations(subject: Subject) -> Array:
    """Between the regions, over all runs; NaN for a missing one."""
    pooled = np.vstack([series[~censored] for series, censored in map(cleaned, subject.runs)])
    lengths = np.linalg.norm(pooled, axis=0)
    unit = pooled / np.where(lengths > 0, lengths, np.nan)
    return unit.T @ unit


def driving(model: RdcmModel, run: RdcmRun) -> Array:
    """What C multiplies at each scan, (scans, inputs)."""
    scans = len(run.series)
    if model.toolbox is None:
        return regression.driving_inputs(run.inputs, scans, run.tr, run.reading, model.step)
    inputs = run.inputs[-scans * STEPS_PER_SCAN :]
    return circular_convolution(inputs, run.tr, STEPS_PER_SCAN) / STEPS_PER_SCAN


def one_step(model: RdcmModel, run: RdcmRun, parameters: Array) -> tuple[Array, Array]:
    """The signal a step after each scan, and its prediction. Both are (steps, regions)."""
    series, censored = cleaned(run, standardise=model.toolbox is None)
    step = run.tr if model.toolbox else model.step
    lag, inputs = regression.scans_in(step, run.tr), driving(model, run)
    later, used = regression.ahead_by(series, lag), regression.whole_steps(censored, lag)
    inputs = inputs - run.nuisance @ (run.nuisance.T @ inputs)
    columns = np.hstack([series, inputs])[: len(later)]
    predicted = (series[: len(later)] + step * columns @ model.in_table(parameters).T)[used]
    return later[used], predicted + (later[used] - predicted).mean(axis=0)


def explained_variance(model: RdcmModel, subject: Subject, parameters: Array) -> Array:
    """For each region; NaN for a missing one."""
    observed, predicted = np.hstack([one_step(model, run, parameters) for run in subject.runs])
    total = np.square(observed).sum(axis=0)
    return 1 - np.square(observed - predicted).sum(axis=0) / np.where(total > 0, total, np.nan)


def transition(model: RdcmModel, parameters: Array) -> tuple[Array, Array]:
    """What one step multiplies the signals by, and the driving inputs."""
    table, regions = model.step * model.in_table(parameters), len(model.regions)
    return np.eye(regions) + table[:, :regions], table[:, regions:]


def is_stable(model: RdcmModel, parameters: Array) -> bool:
    return bool(np.abs(np.linalg.eigvals(transition(model, parameters)[0])).max() < LARGEST_GAIN)


def evolve(gains: Array, pushes: Array) -> Array:
    """The series y with y[t + 1] = gains y[t] + pushes[t], from zero."""
    series = np.zeros(pushes.shape)
    for time in range(1, len(pushes)):
        series[time] = gains @ series[time - 1] + pushes[time - 1]
    return series


def simulate_run(
    model: RdcmModel, blank: RdcmRun, parameters: Array, random: np.random.Generator
) -> RdcmRun:
    """A run with the design of `blank`, whose TR is the model's step.

    Each region's white noise is as strong as gives it a variance of 1, so that standardising
    leaves the parameters as they are. Where the network alone gives more, the noise is a twentieth.
    """
    gains, weights = transition(model, parameters)
    evoked = evolve(gains, driving(model, blank) @ weights.T)
    responses, power = np.zeros(gains.shape), np.eye(len(gains))
    while np.abs(power).max() > 1e-4:
        responses, power = responses + power**2, gains @ power
    variance = np.linalg.solve(responses, 1 - evoked.var(axis=0)).clip(0.05)
    noise = random.standard_normal((WARMUP + len(evoked), len(gains))) * variance**0.5
    return replace(blank, series=evoked + evolve(gains, noise)[WARMUP:])


def with_recorded_noise(
    model: RdcmModel, like: RdcmRun, fitted: Array, parameters: Array, random: np.random.Generator
) -> RdcmRun:
    """A run as long as a recorded one, at a TR of one step, driven by that one's residuals.

    They are drawn in random order, since their own lags would bring back that subject's network.
    """
    observed, predicted = one_step(model, like, fitted)
    scans = int(len(like.series) / regression.scans_in(model.step, like.tr))
    recorded = like.inputs[-len(like.series) * STEPS_PER_SCAN :]
    places = np.linspace(0, len(recorded), scans * STEPS_PER_SCAN, endpoint=False).astype(int)
    shape = scans, len(model.regions)
    run = RdcmRun(np.zeros(shape), model.step, recorded[places], np.zeros((scans, 0)), like.reading)
    gains, weights = transition(model, parameters)
    pushes = random.choice(observed - predicted, WARMUP + scans)
    pushes[WARMUP:] += driving(model, run) @ weights.T
    return replace(run, series=np.where(like.missing, np.nan, evolve(gains, pushes)[WARMUP:]))
