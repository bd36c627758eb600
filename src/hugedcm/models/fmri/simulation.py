"""Drawing subjects and their noisy BOLD signals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Subject
from hugedcm.models.fmri.autocorrelation import estimate_autocorrelation
from hugedcm.models.fmri.kernels.forward import predict
from hugedcm.models.fmri.model import FmriModel, Run, RunDesign
from hugedcm.models.fmri.quality import predicted_bold

MOST_DRAWS = 200
LARGEST_SIGNAL = 100.0  # In percent; anything beyond has diverged.


def intrinsic_matrix(model: FmriModel, parameters: Array) -> Array:
    """The connectivity at rest in Hz, indexed [to, from]."""
    regions = model.network.regions
    matrix = np.zeros((len(regions), len(regions)))
    for one, value in zip(model.network.couplings, parameters, strict=False):
        if one.kind == "A":
            rate = -0.5 * np.exp(value) if model.log_self and one.is_self_connection else value
            matrix[regions.index(one.target), regions.index(one.source)] = rate
    return matrix


def is_stable(model: FmriModel, parameters: Array, largest_singular_value: float = np.inf) -> bool:
    matrix = intrinsic_matrix(model, parameters)
    decays = np.isfinite(matrix).all() and np.linalg.eigvals(matrix).real.max() < 0
    return bool(decays and np.linalg.norm(matrix, 2) < largest_singular_value)


def draw_subjects(
    model: FmriModel,
    designs: Sequence[Sequence[RunDesign]],
    centres: Array,
    root: Array,
    random: np.random.Generator,
    largest_singular_value: float = np.inf,
) -> tuple[Array, list[list[Array]]]:
    """Parameters (subjects, P) from N(centres, root root'), and the clean signal of each run.

    A subject is drawn again until it is stable and its response is finite.
    """
    parameters = np.empty_like(centres)
    signals: list[list[Array]] = [[] for _ in designs]
    waiting = list(range(len(designs)))
    for _ in range(MOST_DRAWS):
        parameters[waiting] = centres[waiting] + random.normal(size=centres[waiting].shape) @ root.T
        stable = [n for n in waiting if is_stable(model, parameters[n], largest_singular_value)]
        owners = [n for n in stable for _ in designs[n]]
        responses = iter(
            predict(model, [one for n in stable for one in designs[n]], parameters[owners])
        )
        for n in stable:
            own = [next(responses) for _ in designs[n]]
            if all(np.abs(bold).max() < LARGEST_SIGNAL for bold in own):
                signals[n] = own
        waiting = [n for n in waiting if not signals[n]]
        if not waiting:
            return parameters, signals
    raise FloatingPointError(
        f"subject {waiting[0] + 1} was unstable or diverged in each of {MOST_DRAWS} draws"
    )


def noise(
    shape: tuple[int, ...], autocorrelation: Array | float, random: np.random.Generator
) -> Array:
    """Stationary AR(1) noise of unit variance, with time on the first axis."""
    values = random.normal(size=shape)
    if np.any(autocorrelation):
        for scan in range(1, len(values)):
            fresh = np.sqrt(1 - np.square(autocorrelation)) * values[scan]
            values[scan] = autocorrelation * values[scan - 1] + fresh
    return values


def add_noise(
    signals: Sequence[Array], snr: float, autocorrelation: float, random: np.random.Generator
) -> list[Array]:
    """One subject's runs, each region's noise SD being its signal's over `snr`."""
    spread = np.vstack(signals).std(axis=0)
    spread = np.where(spread > 1e-12, spread, spread.max() or 1.0)  # A flat region still has noise.
    return [bold + spread / snr * noise(bold.shape, autocorrelation, random) for bold in signals]


def is_plausible(model: FmriModel, like: Subject, parameters: Array) -> bool:
    """Whether the parameters are stable, and give a finite response to this subject's inputs."""
    return is_stable(model, parameters) and all(
        np.abs(bold).max() < LARGEST_SIGNAL
        for bold in predicted_bold(model, [like], parameters[None])[0]
    )


def with_recorded_noise(
    model: FmriModel, like: Subject, fitted: Array, parameters: Array, random: np.random.Generator
) -> tuple[Run, ...]:
    """A subject's runs with the signal of new `parameters`, and the residuals of the `fitted` ones.

    Rotating residuals in time frees them from the fit, and keeps their spectrum, their tails and
    their correlation between regions.
    """
    before, after = predicted_bold(model, [like, like], np.array([fitted, parameters]))
    runs = []
    for run, old, signal in zip(like.runs, before, after, strict=True):
        residual = run.adjusted_bold - run.adjust(old)
        turned = run.adjust(np.roll(residual, random.integers(len(residual)), axis=0))
        # The nuisance has now been projected out twice; restore what the second time took.
        turned *= np.linalg.norm(residual, axis=0) / np.linalg.norm(turned, axis=0)
        new = replace(run, bold=signal + random.choice([-1, 1]) * turned)
        if run.autocorrelation is not None:
            new = replace(new, autocorrelation=estimate_autocorrelation(new, model.steps_per_scan))
        runs.append(new)
    return tuple(runs)
