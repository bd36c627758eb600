"""Simulated evoked responses: of a study's `simulation` section, and in a subject's likeness."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from scipy.ndimage import gaussian_filter1d

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Subject
from hugedcm.core.errors import InputError
from hugedcm.core.parameters import by_parameter
from hugedcm.models.erp.network import SourceNetwork
from hugedcm.models.erp.noise import ErpRun
from hugedcm.models.erp.prediction import fitted_responses, source_signals, topographies
from hugedcm.models.erp.reading.evoked import MEG_TYPES, Evoked
from hugedcm.models.erp.reading.loading import Heads
from hugedcm.models.erp.reading.recordings import design_of, make_recording
from hugedcm.models.erp.recording import SampleTimes

if TYPE_CHECKING:
    from hugedcm.models.erp.study import ErpStudy

SPREAD = 1 / 4  # Of SPM's prior SDs, as in Friston et al. (2016).
FULL_WIDTH = np.sqrt(8 * np.log(2))  # Of a Gaussian at half its maximum, in SDs.
MOST_DRAWS = 100


def smooth_noise(shape: tuple[int, ...], width: float, random: np.random.Generator) -> Array:
    """Stationary noise (C, T, channels) with an SD of 1, smoothed over `width` samples."""
    if not width:
        return random.standard_normal(shape)
    margin, (conditions, samples, channels) = int(2 * width) + 1, shape
    white = random.standard_normal((conditions, samples + 2 * margin, channels))
    noise = gaussian_filter1d(white, width / FULL_WIDTH, axis=1)[:, margin:-margin]
    return noise / noise.std()


def simulated_conditions(study: "ErpStudy") -> tuple[str, ...]:
    assert study.simulation is not None
    model = study.model
    named = (name for effect in model.modulating for name in model.effects.get(effect, [effect]))
    return tuple(dict.fromkeys(study.simulation.conditions or ["standard", *named]))


def simulate_subjects(study: "ErpStudy", network: SourceNetwork) -> tuple[list[Subject], Array]:
    """Subjects whose one run is an `ErpRecording`, and their true parameters (subjects, P)."""
    simulation, names = study.simulation, network.names
    assert simulation is not None
    lead_field, conditions = Heads(study).lead_field("", None), simulated_conditions(study)
    channels = lead_field.channels if lead_field else network.sources
    gain = lead_field.gain if lead_field else np.eye(len(channels))[:, None]
    is_meg = study.data.channel_type in MEG_TYPES
    if lead_field and not is_meg:
        gain = gain - gain.mean(axis=2, keepdims=True)
    design = design_of(study.model, conditions, f"{study.file}: simulation")
    timing = SampleTimes(simulation.step, simulation.step, simulation.samples)
    sd = by_parameter(names, SPREAD * np.sqrt(network.prior_variance(True)), simulation.sd)
    random = np.random.default_rng([simulation.seed, 1])

    def draw(centre: Array) -> tuple[Array, Array]:
        for _ in range(MOST_DRAWS):
            parameters = centre + sd * random.standard_normal(len(names))
            if sources := source_signals(network, timing, design, parameters):
                return parameters, sources.signal @ topographies(gain, parameters[network.spatial])
        raise InputError(f"{study.file}: simulation: the response diverges; use smaller parameters")

    subjects, truth = [], simulation.centres(names, network.prior_mean)
    for parameters, (name, traits) in zip(truth, simulation.people().items(), strict=True):
        parameters[:], signal = draw(parameters)
        noise = smooth_noise(signal.shape, simulation.smoothness / simulation.step, random)
        responses = signal + noise * signal.std(axis=1).mean() / simulation.snr
        evoked = Evoked(Path("simulation"), conditions, timing.times, channels, responses, is_meg)
        recording = make_recording(study, evoked, lead_field)
        # The fit's L is that of the scaled data.
        parameters[network.spatial] *= recording.scale
        subjects.append(Subject(name, (recording,), str(traits["group"]), traits))
    return subjects, truth


def run_like(
    network: SourceNetwork,
    like: ErpRun,
    fitted: Array,
    parameters: Array,
    random: np.random.Generator,
) -> ErpRun:
    """New responses at `parameters`, with noise like the residuals that `fitted` leaves."""
    recording = like.recording
    residuals = recording.responses - fitted_responses(network, recording, fitted)
    # Turning the phases of all modes alike keeps their spectra and their covariance.
    spectrum = np.fft.rfft(residuals, axis=1)
    phases = np.exp(2j * np.pi * random.random((len(spectrum), spectrum.shape[1], 1)))
    noise = np.fft.irfft(spectrum * phases, recording.timing.samples, axis=1)
    responses = fitted_responses(network, recording, parameters) + recording.without_drifts(noise)
    return replace(like, recording=replace(recording, responses=responses), start_prior="")
