"""The experiments of `inversion_schemes`, each of which yields the rows of a table.

Two are those of Lomakina et al. (2015): the sinc function, and three ways to invert one DCM. Two
set F beside the sampled log evidence: for the networks of one subject, and for HUGE across K.
"""

import itertools
import json
import logging
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import get_args

import numpy as np

from hugedcm.analysis.cohorts import study_from
from hugedcm.checks.verdicts import Row
from hugedcm.core.arrays import Array
from hugedcm.core.cohort import Cohort
from hugedcm.huge.inversion import Inverter, Settings
from hugedcm.huge.priors import make_prior
from hugedcm.huge.restarts import run_restarts
from hugedcm.io.atomic import write_text
from hugedcm.models.fmri.likelihood import FmriLikelihood
from hugedcm.models.fmri.model import FmriModel
from hugedcm.sampling.evidence import importance_sampling
from hugedcm.sampling.importance import log_labellings, sample_evidence, weigh_subject
from hugedcm.sampling.tempering import TemperingSettings, temper
from hugedcm.study.document import Study, changed
from hugedcm.subject.expansion import log_joint
from hugedcm.subject.gaussian_process import Kernel, maximise
from hugedcm.subject.gpo import fit_gpo, search
from hugedcm.subject.laplace import climb, fit_laplace
from hugedcm.validation.calibration.cohorts import as_recorded, regrouped, with_defaults
from hugedcm.validation.schemes.subjects import NETWORKS, model_of, prior_of, simulate
from hugedcm.validation.settings import CheckedCohort, InversionSchemes

logger = logging.getLogger(__name__)

# The paper's text gives no interval, number of first points or criterion of success.
SINC_BOUNDS = np.array([[-10.0, 10.0]])
FIRST_POINTS = 2
FOUND = 0.999  # The maximum is 1, and the next highest 0.128.
HIGH_SNR = 1000
CHAINS, TEMPERATURES = 4, 8

# The generating network and the SNR. At 0.3 the signal is 8% of the variance, as in many real
# data. The nonlinear coupling needs far cleaner data to show.
CONDITIONS = (*itertools.product(("bilinear", "nonlinear"), (1.0, 0.3)), ("nonlinear", 5.0))
EVIDENCE_TEMPERATURES = 16
REPLICATES = 8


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


def compare_networks(settings: InversionSchemes) -> Iterator[Row]:
    """Tempering costs most, so it checks the importance sampler on the first draws only."""
    draws = range(settings.network_draws)
    for (number, (truth, snr)), draw in itertools.product(enumerate(CONDITIONS), draws):
        dataset = f"{truth}_snr{snr:g}_{draw + 1}"
        logger.info("networks for %s", dataset)
        random = np.random.default_rng([settings.seed, 2, number, draw])
        data = simulate(truth, snr, random).subjects
        for network in NETWORKS:
            cohort = Cohort(model_of(network), data)
            evidences = _subject_evidences(cohort, settings, not draw, int(random.integers(2**32)))
            yield {"dataset": dataset, "snr": snr, "network": network, **evidences}


def _subject_evidences(
    cohort: Cohort[FmriModel], settings: InversionSchemes, temper_too: bool, seed: int
) -> Row:
    prior = prior_of(cohort.model)
    likelihood = FmriLikelihood(cohort, rough=True)
    random = np.random.default_rng(seed)
    weighted = weigh_subject(likelihood, 0, prior, REPLICATES * settings.samples, random)
    evidence = importance_sampling(weighted.log_weights)
    row = {
        "free_energy": fit_laplace(likelihood, prior).free_energy[0],
        "log_evidence": evidence.log_evidence,
        "error": evidence.error,
        "effective_draws": round(weighted.effective_draws),
    }
    if temper_too:
        sweeps = settings.sweeps
        sampling = TemperingSettings(CHAINS, EVIDENCE_TEMPERATURES, sweeps // 2, sweeps, seed)
        result = temper(likelihood, 0, prior, sampling)
        for name in ("thermodynamic_integration", "stepping_stones"):
            estimate = getattr(result, name)
            row |= {name: estimate.log_evidence, f"{name}_error": estimate.error}
        row["psrf"] = result.multivariate_psrf
    return row


def compare_clusters(settings: InversionSchemes, study: Study) -> Iterator[Row]:
    """Each scheme gets the study's numbers of clusters and restarts, as a user's run would."""
    for number, one in enumerate(settings.cohorts):
        dataset = f"{one.preset}_n{one.subjects}_separation{one.separation:g}_snr{one.snr:g}"
        logger.info("clusters for %s", dataset)
        seed = int(np.random.default_rng([settings.seed, 3, number]).integers(2**32))
        cohort = _simulate_cohort(study, one, seed)
        prior, counts = make_prior(cohort, one.preset), study.inversion.clusters
        rough, effort = FmriLikelihood(cohort, rough=True), (settings.samples, settings.samples)
        sampled, draws = sample_evidence(rough, prior, counts, REPLICATES, *effort, seed)
        for scheme in ("ascent", "published"):
            recipe = changed(study, {"inversion": {"scheme": scheme, "seed": seed}}).recipe()
            inverter = Inverter(FmriLikelihood(cohort), prior, Settings(**recipe["settings"]))
            shared = inverter.fit_shared()
            for k, evidence in sampled.items():
                _, fit = run_restarts(cohort, inverter, shared, k, range(study.inversion.restarts))
                if fit is None:
                    raise FloatingPointError(f"{dataset}: every restart failed for K = {k}")
                occupied = len(set(fit.labels))
                yield {
                    "dataset": dataset,
                    **one.model_dump(),
                    "scheme": scheme,
                    "K": k,
                    "occupied_clusters": occupied,
                    "converged": fit.restart.converged,
                    "free_energy": fit.free_energy,
                    "log_labellings": log_labellings(k, occupied),
                    "log_evidence": evidence.log_evidence,
                    "error": evidence.error,
                    "fewest_effective_draws": round(draws.min()),
                }


def _simulate_cohort(study: Study, one: CheckedCohort, seed: int) -> Cohort[FmriModel]:
    source = regrouped(study, one.subjects, one.separation)
    source = changed(source, {"simulation": {"snr": one.snr, "seed": seed}})
    if one.preset == "paper":
        return source.load()
    return as_recorded(source, with_defaults(source, {}))


def run_experiment(name: str, param: str, output: Path) -> None:
    given = json.loads(param)
    settings = InversionSchemes.model_validate(given["settings"])
    experiments: dict[str, Callable[[InversionSchemes], Iterator[Row]]] = {
        "sinc": search_sinc,
        "comparison": compare_methods,
        "networks": compare_networks,
        "cohorts": lambda settings: compare_clusters(settings, study_from(given["study"])),
    }
    write_text(output, json.dumps(list(experiments[name](settings))))
