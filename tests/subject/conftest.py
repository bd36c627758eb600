import numpy as np
import pytest

from hugedcm.analysis.subjects import subject_prior
from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.likelihood import Likelihood, Statistics
from hugedcm.models.fmri.kernels.forward import predict
from hugedcm.models.fmri.model import FmriModel, Run, RunDesign
from hugedcm.models.fmri.network import Coupling, Network
from hugedcm.study.subjects import SingleSubject


class Regression(Likelihood):
    """Data (N, R, T), and a response that gives a subject's signal (R, T) and Jacobian."""

    def __init__(self, data, response):
        self.data, self.response = data, response
        self.observations = np.full(len(data), float(data.shape[2]))

    def linearise(self, subjects, means):
        signals, jacobians = map(np.array, zip(*map(self.response, means), strict=True))
        errors = self.data[subjects] - signals
        diverged = ~np.isfinite(errors).all(axis=(1, 2))
        errors[diverged], jacobians[diverged] = 0.0, 0.0
        squares = np.where(diverged[:, None], np.inf, np.square(errors).sum(axis=2))
        cross = np.einsum("nrtp,nrt->nrp", jacobians, errors)
        return Statistics(jacobians.mT @ jacobians, cross, squares)


@pytest.fixture
def regression():
    return Regression


@pytest.fixture
def two_modes():
    """The prior mean lies in the basin of a mode near -0.3; the truth is 1.5."""
    times = np.linspace(0, 6, 60)

    def response(theta):
        phase = (theta[0] + 3) * times
        return np.sin(phase)[None], (times * np.cos(phase))[None, :, None]

    noise = np.random.default_rng(0).normal(0, 0.1, (1, 1, len(times)))
    return Regression(response([1.5])[0] + noise, response)


@pytest.fixture(scope="session")
def cohort():
    """Six subjects with three regions and 128 scans, at a signal-to-noise ratio of 1."""
    couplings = [
        Coupling("A", "V1", "V5"),
        Coupling("A", "V5", "SPC"),
        Coupling("B", "V1", "V5", "attention"),
        Coupling("C", "photic", "V1"),
    ]
    model = FmriModel(Network.of(["V1", "V5", "SPC"], ["photic", "attention"], couplings))
    seconds = np.arange(128 * 16) / 8
    inputs = np.column_stack([seconds % 32 < 12, seconds % 128 < 64]).astype(float)
    design = RunDesign(inputs, 128, 2.0, 0.04, np.ones(3))
    truth = np.zeros((6, len(model.network.names)))
    truth[:, [model.network.names.index(one.name) for one in couplings]] = 0.2, 0.2, 0.3, 0.5
    random = np.random.default_rng(0)
    runs = [
        Run(design, random.normal(signal, signal.std(axis=0)), np.zeros((128, 0)))
        for signal in predict(model, [design] * 6, truth)
    ]
    return Cohort(model, tuple(Subject(f"sub-{n}", (run,)) for n, run in enumerate(runs)), truth)


@pytest.fixture(scope="session")
def prior(cohort):
    """The one that a study gets by default."""
    return subject_prior(cohort, SingleSubject())
