"""The studies of Lomakina et al. (2015): the sinc function, and three ways to invert one DCM."""

import itertools
import logging
import time
from collections.abc import Iterator
from functools import partial
from typing import Any, get_args

import numpy as np

from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort
from hugedcm.models.fmri.likelihood import FmriLikelihood
from hugedcm.models.fmri.model import FmriModel
from hugedcm.sampling.tempering import TemperingSettings, temper
from hugedcm.subject.expansion import log_joint
from hugedcm.subject.gaussian_process import Kernel, maximise
from hugedcm.subject.gpo import fit_gpo, search
from hugedcm.subject.laplace import climb, fit_laplace
from hugedcm.validation.schemes.settings import InversionSchemes
from hugedcm.validation.schemes.subjects import prior_of, simulate

logger = logging.getLogger(__name__)

Row = dict[str, Any]

# The paper's text gives no interval, number of first points or criterion of success.
SINC_BOUNDS = np.array([[-10.0, 10.0]])
FIRST_POINTS = 2
FOUND = 0.999  # The maximum is 1, and the next highest 0.128.
HIGH_SNR = 1000
CHAINS, TEMPERATURES = 4, 8


def search_sinc(settings: InversionSchemes) -> Iterator[Row]:
    """Table 1: no local search, and at most 100 proposals."""
    for k, kernel in itertools.product((5.0, 2.0, 0.5), get_args(Kernel)):
        logger.info("sinc(%g x), %s", k, kernel)
        height, needed = partial(_sinc, k), []
        for run in range(settings.sinc_runs):
            random = np.random.default_rng([settings.seed, run])
            best = maximise(
                height, SINC_BOUNDS, None, kernel, random, initial=FIRST_POINTS, target=FOUND
            )
            needed += [best.proposals] * (best.value >= FOUND)
        yield {
            "k": k,
            "kernel": kernel,
            "runs": settings.sinc_runs,
            "found": len(needed),
            "proposals_mean": np.mean(needed) if needed else None,
            "proposals_sd": np.std(needed, ddof=1) if len(needed) > 1 else None,
        }


def _sinc(k: float, points: Array) -> Array:
    return np.sinc(k * points[:, 0] / np.pi)


def compare_methods(settings: InversionSchemes) -> Iterator[Row]:
    """Figures 6 and 7, and Tables 2 and 3."""
    for number, snr in enumerate([HIGH_SNR] + [1] * settings.noise_draws):
        dataset = f"snr{snr}" + (f"_{number:02d}" if number else "")
        logger.info("inverting %s", dataset)
        random = np.random.default_rng([settings.seed, 1, number])
        cohort = simulate("bilinear", snr, random)
        for row in _invert(cohort, snr == HIGH_SNR, settings.sweeps, int(random.integers(2**32))):
            yield {"dataset": dataset, "snr": snr, **row}


def _invert(cohort: Cohort[FmriModel], precise: bool, sweeps: int, seed: int) -> Iterator[Row]:
    network, prior, only = cohort.model.network, prior_of(cohort.model), np.array([0])
    likelihood = FmriLikelihood(cohort)
    assert cohort.true_parameters is not None
    truth = cohort.true_parameters[0, : len(network.couplings)]

    def gpo_unaided() -> tuple[Array, Row]:
        found = search(likelihood, prior, 0, seed=seed)
        return climb(likelihood, prior, only, found[None]).mean[0], {}

    def mcmc() -> tuple[Array, Row]:
        # From the prior, no chain finds so narrow a ridge as that of nearly noiseless data.
        starts = fit_laplace(likelihood, prior).mean.repeat(CHAINS, axis=0) if precise else None
        sampling = TemperingSettings(CHAINS, TEMPERATURES, sweeps // 2, sweeps, seed)
        quick = FmriLikelihood(cohort, rough=not precise)
        result = temper(quick, 0, prior, sampling, starts)
        return result.draws.mean(axis=(0, 1)), {"psrf": result.multivariate_psrf}

    methods = {
        "laplace": lambda: (fit_laplace(likelihood, prior).mean[0], {}),
        "gpo": lambda: (fit_gpo(likelihood, prior, seed=seed).mean[0], {}),
        "gpo_unaided": gpo_unaided,
        "mcmc": mcmc,
    }
    likelihood.linearise(only, prior.mean[None])  # Loading the kernels is no method's time.
    for method, invert in methods.items():
        started = time.process_time()
        estimate, diagnostics = invert()
        seconds, couplings = time.process_time() - started, estimate[: len(truth)]
        yield {
            "method": method,
            "rmse": np.sqrt(np.square(couplings - truth).mean()),
            "log_joint": log_joint(likelihood, prior, only, estimate[None])[0],
            "seconds": round(seconds, 3),
            **diagnostics,
            "estimate": couplings.tolist(),
            "truth": dict(zip(network.coupling_names, truth, strict=True)),
        }
