"""Building the cohort of a study with a `simulation` section."""

import math
from dataclasses import replace

import numpy as np

from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.errors import InputError
from hugedcm.core.parameters import by_parameter
from hugedcm.io import patterns
from hugedcm.models.fmri.autocorrelation import with_autocorrelation
from hugedcm.models.fmri.inputs import Events, random_onsets
from hugedcm.models.fmri.keys.simulation import SimulatedInput
from hugedcm.models.fmri.model import FmriModel, Run
from hugedcm.models.fmri.reading import assembly
from hugedcm.models.fmri.reading.impulses import with_like_impulses
from hugedcm.models.fmri.reading.plausibility import check_inputs
from hugedcm.models.fmri.reading.recordings import Recording, read_inputs
from hugedcm.models.fmri.reading.sources import RunSource
from hugedcm.models.fmri.reading.timing import USUAL_TE
from hugedcm.models.fmri.study import FmriStudy


def event_source(study: FmriStudy) -> RunSource:
    """The files, if any, from which the simulated runs take their events."""
    data, base = study.data, study.file.parent
    files = {
        name: patterns.fill(one.file, base, {}) for name, one in data.inputs.items() if one.file
    }
    events = patterns.fill(data.events, base, {}) if data.events else None
    return RunSource("simulation", "", study.file, events=events, input_files=files)


def simulated_events(study: FmriStudy, model: FmriModel) -> list[Events]:
    simulation, data, network = study.simulation, study.data, model.network
    assert simulation is not None and data.tr is not None
    from_files = tuple(name for name in network.inputs if name not in simulation.inputs)
    read = read_inputs(data, replace(network, inputs=from_files), event_source(study))
    events = dict(zip(from_files, read, strict=True))
    random = np.random.default_rng([simulation.seed, 0])
    dt, length = data.tr / model.steps_per_scan, simulation.scans * data.tr
    for name, one in simulation.inputs.items():
        try:
            events[name] = _events(one, length, dt, random)
        except ValueError as cause:
            raise InputError(f"{study.file}: simulation.inputs.{name}: {cause}") from None
    return [events[name] for name in network.inputs]


def simulated_design(study: FmriStudy) -> tuple[FmriModel, Run]:
    """The run that all simulated subjects share, as yet without data."""
    simulation, data = study.simulation, study.data
    assert simulation is not None and data.tr is not None
    model, source = assembly.make_model(study, study.model.network(), data.tr), event_source(study)
    scans, events, te = simulation.scans, simulated_events(study, model), data.te or USUAL_TE
    recording = Recording(source, scans, None, events, np.zeros((scans, 0)), data.tr, te)
    model, [gridded] = with_like_impulses(model, [recording])
    design = assembly.make_design(study, model, gridded)
    check_inputs(study, model, {"simulation": [design]}, [source])
    return model, assembly.make_run(study, design, recording)


def simulate_cohort(study: FmriStudy) -> Cohort[FmriModel]:
    from hugedcm.models.fmri.simulation import add_noise, draw_subjects

    simulation = study.simulation
    assert simulation is not None
    (model, blank), people = simulated_design(study), simulation.people()
    names, couplings = model.network.names, len(model.network.couplings)
    centres = simulation.centres(names, model.resting_parameters)
    spread = np.full(len(names), simulation.haemodynamic_sd)
    spread[:couplings] = by_parameter(names[:couplings], 0.1, simulation.connectivity_sd)

    random = np.random.default_rng([simulation.seed, 1])
    designs = [[blank.design] * simulation.runs] * len(centres)
    bound = 1.0 if simulation.stability == "singular_value" else math.inf
    try:
        truth, signals = draw_subjects(model, designs, centres, np.diag(spread), random, bound)
    except FloatingPointError as cause:
        raise InputError(
            f"{study.file}: simulation: {cause}; weaken its group's connections"
        ) from None

    subjects = []
    for (subject_id, traits), clean in zip(people.items(), signals, strict=True):
        noisy = add_noise(clean, simulation.snr, simulation.autocorrelation, random)
        runs = tuple(
            replace(blank, bold=bold, name=f"run-{number}" if simulation.runs > 1 else "")
            for number, bold in enumerate(noisy, start=1)
        )
        subjects.append(Subject(subject_id, runs, str(traits["group"]), traits))
    cohort = Cohort(model, tuple(subjects), truth)
    return with_autocorrelation(cohort) if study.whitens else cohort


def _events(one: SimulatedInput, length: float, dt: float, random: np.random.Generator) -> Events:
    if one.count:
        start, end = one.between or (0.0, length - one.duration)
        onsets = random_onsets(one.count, one.duration, start, end, dt, random)
    else:
        repeats = np.arange(0, length, one.every or length)
        onsets = np.sort(np.add.outer(repeats, one.onsets or []).ravel())
        onsets = onsets[onsets + one.duration <= length] if one.every else onsets
    return Events(onsets, np.full(len(onsets), one.duration), np.ones(len(onsets)))
