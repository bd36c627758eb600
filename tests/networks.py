"""Random networks, runs and cohorts."""

import numpy as np

from hugedcm.core.cohort import Cohort, Subject
from hugedcm.models.fmri.kernels.forward import predict
from hugedcm.models.fmri.model import FmriModel, Run, RunDesign
from hugedcm.models.fmri.network import Coupling, Network
from hugedcm.models.fmri.nuisance import orthonormal_basis, polynomials

PRESETS = {"paper": {"log_self": False, "rho": 0.32}, "default": {"log_self": True, "rho": 0.4}}


def random_model(random, regions, preset, field_strength=1.5):
    """It has B and D terms, on self-connections and on connections without an A too."""
    names, inputs = [f"R{n}" for n in range(regions)], ["drive", "context"]

    def region():
        return names[random.integers(regions)]

    couplings = [Coupling("C", "drive", names[0]), Coupling("C", "context", region())]
    couplings += [Coupling("A", names[n - 1], names[n]) for n in range(regions)]
    couplings += [Coupling("A", region(), region()) for _ in range(regions)]
    couplings += [Coupling("B", region(), region(), gate) for gate in inputs]
    couplings += [Coupling("D", region(), region(), region()) for _ in range(2)]
    couplings += [
        Coupling("B", names[0], names[0], "context"),
        Coupling("D", names[-1], names[-1], names[0]),
    ]
    network = Network.of(names, inputs, couplings)
    return FmriModel(network, steps_per_scan=8, field_strength=field_strength, **PRESETS[preset])


def random_parameters(random, model):
    drives = np.array([name.startswith("C[") for name in model.network.names])
    return model.resting_parameters + random.normal(0, 0.08, len(drives)) + 1.5 * drives


def random_design(random, model, scans=20, lead=0, tr=1.6, slice_steps=None):
    steps, regions = model.steps_per_scan, len(model.network.regions)
    blocks = random.random(((scans + lead) * steps // 4, 2)) < 0.4
    if slice_steps is None:
        slice_steps = random.integers(steps + 1, size=regions)
    inputs = np.repeat(blocks, 4, axis=0) * random.uniform(0.5, 1, 2)
    return RunDesign(inputs, scans, tr, random.uniform(0.03, 0.05), slice_steps * tr / steps)


def uneven_cohort(random, model, subjects=5, autocorrelated=False):
    """Its subjects differ in runs, scans, lead-in, TR, inputs and confounds."""
    regions, people = len(model.network.regions), []
    truth = np.array([random_parameters(random, model) for _ in range(subjects)])
    for n, parameters in enumerate(truth):
        runs = []
        for _ in range(1 + n % 3):
            scans, lead, tr = random.integers(20, 30), random.integers(2), random.uniform(1, 2)
            design = random_design(random, model, scans, lead, tr, np.full(regions, 3 + n // 4))
            bold = predict(model, [design], parameters[None])[0] + random.normal(
                0, 0.2, (scans, regions)
            )
            confounds = np.hstack([polynomials(scans, n % 3), random.normal(size=(scans, n % 2))])
            rho = random.uniform(-0.3, 0.7, regions) if autocorrelated else None
            runs.append(Run(design, bold, orthonormal_basis(confounds), autocorrelation=rho))
        people.append(Subject(f"sub-{n}", tuple(runs)))
    return Cohort(model, tuple(people), truth)
