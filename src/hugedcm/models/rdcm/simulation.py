"""Building the cohort of a study with a `simulation` section."""

from dataclasses import replace

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.errors import InputError
from hugedcm.core.parameters import by_parameter
from hugedcm.models.fmri.model import FmriModel
from hugedcm.models.fmri.network import Network
from hugedcm.models.fmri.reading import simulated
from hugedcm.models.fmri.reading.recordings import Recording
from hugedcm.models.rdcm import dynamics, network, regression
from hugedcm.models.rdcm.assembly import designs_of, make_model, make_run
from hugedcm.models.rdcm.haemodynamics import STEPS_PER_SCAN
from hugedcm.models.rdcm.model import RdcmModel, RdcmRun
from hugedcm.models.rdcm.reading import driving_of
from hugedcm.models.rdcm.study import RdcmStudy

MOST_DRAWS = 200


def simulated_design(study: RdcmStudy) -> tuple[RdcmModel, RdcmRun]:
    """The model, and the run that all simulated subjects share, as yet without data."""
    simulation, tr, plain = study.simulation, study.data.tr, study.as_fmri()
    assert simulation is not None and tr is not None
    source, regions, scans = simulated.event_source(plain), study.model.regions, simulation.scans
    driving = driving_of(study, [source])
    grid = FmriModel(Network((), tuple(driving), ()), STEPS_PER_SCAN)
    events = simulated.simulated_events(plain, grid)
    recording = Recording(source, scans, None, events, np.zeros((scans, 0)), tr, 0.0)
    [design] = designs_of(plain, regions, list(driving), [recording])
    blank = make_run(study, recording, np.full((scans, len(regions)), np.nan), design)
    blank = replace(blank, series=np.zeros(blank.series.shape))
    model = make_model(study, regions, driving, [Subject("", (blank,))])
    networks, order = network.arranged(model.networks or [""] * len(regions), np.eye(len(regions)))
    return replace(model, networks=networks, order=tuple(order)), blank


def usual_priors(model: RdcmModel) -> tuple[Array, Array]:
    """The default means and SDs (P,), whatever the preset."""
    mean, variance = regression.priors(len(model.regions), np.array(model.input_sd), model.step)
    return mean[model.kinds >= 0], variance[model.kinds >= 0] ** 0.5


def simulate_cohort(study: RdcmStudy) -> Cohort[RdcmModel]:
    simulation = study.simulation
    assert simulation is not None
    (model, blank), people = simulated_design(study), simulation.people()
    usual, sd = usual_priors(model)
    centres = simulation.centres(model.names, usual)
    spread = by_parameter(model.names, sd / 10, simulation.connectivity_sd)

    random, subjects, truth = np.random.default_rng([simulation.seed, 1]), [], []
    for (subject_id, traits), centre in zip(people.items(), centres, strict=True):
        draws = (random.normal(centre, spread) for _ in range(MOST_DRAWS))
        if (own := next((one for one in draws if dynamics.is_stable(model, one)), None)) is None:
            raise InputError(
                f"{study.file}: simulation: the network of group '{traits['group']}' is unstable; "
                f"weaken its connections, and keep self-connections from {-2 / model.step:.3g} to 0"
            )
        names = [f"run-{n + 1}" * (simulation.runs > 1) for n in range(simulation.runs)]
        runs = (dynamics.simulate_run(model, replace(blank, name=n), own, random) for n in names)
        subjects.append(Subject(subject_id, tuple(runs), str(traits["group"]), traits))
        truth.append(own)
    return Cohort(model, tuple(subjects), np.array(truth))
