"""The simulated three-region subjects, and the networks that compete to explain them.

Lomakina et al. (2015) give their generating values in a figure only, so these are ours.
"""

from collections.abc import Mapping

import numpy as np

from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.noise import GammaNoise
from hugedcm.models.fmri.inputs import Events, inputs_on_grid
from hugedcm.models.fmri.kernels.forward import predict
from hugedcm.models.fmri.model import FmriModel, Run, RunDesign
from hugedcm.models.fmri.network import Coupling, Network
from hugedcm.models.fmri.priors import spm_prior
from hugedcm.models.fmri.simulation import add_noise
from hugedcm.subject.priors import SubjectPrior

REGIONS, INPUTS = ("R1", "R2", "R3"), ("u1", "u2")
SCANS, TR, TE = 128, 2.0, 0.04
# Gamma, so that the samplers can integrate it out; and too weak to matter even at SNR 1000.
NOISE = GammaNoise(shape=1.0, rate=1e-8)

_SHARED = {
    Coupling("A", "R1", "R1"): -0.1,
    Coupling("A", "R2", "R2"): 0.1,
    Coupling("A", "R3", "R3"): 0.05,
    Coupling("A", "R1", "R2"): 0.25,
    Coupling("A", "R2", "R1"): -0.15,
    Coupling("A", "R1", "R3"): 0.15,
    Coupling("A", "R2", "R3"): 0.2,
    Coupling("C", "u1", "R1"): 1.0,
}
_HAEMODYNAMICS = {"transit[R1]": 0.03, "transit[R2]": -0.03, "transit[R3]": 0.02}
# What each network adds to the shared couplings, with its value where that network makes the data.
NETWORKS: dict[str, Mapping[Coupling, float]] = {
    "linear": {},
    "bilinear": {Coupling("B", "R1", "R2", gate="u2"): 0.3},
    "bilinear_elsewhere": {Coupling("B", "R1", "R3", gate="u2"): 0.3},
    "nonlinear": {Coupling("D", "R1", "R3", gate="R2"): 1.5},
}


def model_of(network: str) -> FmriModel:
    return FmriModel(Network.of(REGIONS, INPUTS, [*_SHARED, *NETWORKS[network]]))


def prior_of(model: FmriModel) -> SubjectPrior:
    return spm_prior(model, noise=NOISE)


def simulate(network: str, snr: float, random: np.random.Generator) -> Cohort[FmriModel]:
    """A cohort of one."""
    model = model_of(network)
    values = {one.name: value for one, value in {**_SHARED, **NETWORKS[network]}.items()}
    truth = np.array([[(values | _HAEMODYNAMICS).get(name, 0.0) for name in model.network.names]])
    events = [_blocks(first=8, length=12, period=32), _blocks(first=64, length=64, period=128)]
    inputs = inputs_on_grid(events, SCANS, TR, model.steps_per_scan)
    design = RunDesign(inputs, SCANS, TR, TE, np.full(len(REGIONS), TR / 2))
    (bold,) = add_noise(predict(model, [design], truth), snr, 0.0, random)
    return Cohort(model, (Subject("simulated", (Run(design, bold, np.zeros((SCANS, 0))),)),), truth)


def _blocks(first: float, length: float, period: float) -> Events:
    onsets = np.arange(first, SCANS * TR, period, dtype=float)
    return Events(onsets, np.full(len(onsets), float(length)), np.ones(len(onsets)))
