"""F beside the sampled log evidence: for the networks of one subject, and for HUGE across K."""

import itertools
import logging
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hugedcm.core.cohort import Cohort
from hugedcm.huge.inversion import Inverter, Settings
from hugedcm.huge.priors import make_prior
from hugedcm.huge.restarts import run_restarts
from hugedcm.models.fmri.likelihood import FmriLikelihood
from hugedcm.models.fmri.model import FmriModel
from hugedcm.sampling.cohort_evidence import CohortSampling, log_labellings, sample_evidence
from hugedcm.sampling.evidence import importance_sampling
from hugedcm.sampling.importance import weigh_subject
from hugedcm.sampling.tempering import TemperingSettings, temper
from hugedcm.study.document import Study, changed
from hugedcm.subject.laplace import fit_laplace
from hugedcm.validation.calibration.variations import as_recorded, regrouped, with_defaults
from hugedcm.validation.schemes import subjects
from hugedcm.validation.schemes.optimisers import CHAINS, Row
from hugedcm.validation.schemes.settings import CheckedCohort, InversionSchemes

logger = logging.getLogger(__name__)

# The generating network and the SNR. At 0.3 the signal is 8% of the variance, as in many real
# data. The nonlinear coupling needs far cleaner data to show.
CONDITIONS = (*itertools.product(("bilinear", "nonlinear"), (1.0, 0.3)), ("nonlinear", 5.0))
TEMPERATURES = 16
REPLICATES = 8


def compare_networks(settings: InversionSchemes) -> Iterator[Row]:
    """Tempering costs most, so it checks the importance sampler on the first draws only."""
    for (number, (truth, snr)), draw in itertools.product(
        enumerate(CONDITIONS), range(settings.network_draws)
    ):
        dataset = f"{truth}_snr{snr:g}_{draw + 1}"
        logger.info("networks for %s", dataset)
        random = np.random.default_rng([settings.seed, 2, number, draw])
        data = subjects.simulate(truth, snr, random).subjects
        for network in subjects.NETWORKS:
            cohort = Cohort(subjects.model_of(network), data)
            evidences = _subject_evidences(cohort, settings, not draw, int(random.integers(2**32)))
            yield {"dataset": dataset, "snr": snr, "network": network, **evidences}


def _subject_evidences(
    cohort: Cohort[FmriModel], settings: InversionSchemes, temper_too: bool, seed: int
) -> Row:
    prior = subjects.prior_of(cohort.model)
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
        sampling = TemperingSettings(CHAINS, TEMPERATURES, sweeps // 2, sweeps, seed)
        result = temper(likelihood, 0, prior, sampling)
        for name in ("thermodynamic_integration", "stepping_stones"):
            estimate = getattr(result, name)
            row |= {name: estimate.log_evidence, f"{name}_error": estimate.error}
        row["psrf"] = result.multivariate_psrf
    return row


def compare_clusters(settings: InversionSchemes, study: Study) -> Iterator[Row]:
    """Each scheme gets the study's numbers of clusters and restarts, as a user's run would."""
    sampling = CohortSampling(REPLICATES, settings.samples, settings.samples)
    for number, one in enumerate(settings.cohorts):
        dataset = f"{one.preset}_n{one.subjects}_separation{one.separation:g}_snr{one.snr:g}"
        logger.info("clusters for %s", dataset)
        seed = int(np.random.default_rng([settings.seed, 3, number]).integers(2**32))
        cohort = _simulate(study, one, seed)
        prior, counts = make_prior(cohort, one.preset), study.inversion.clusters
        likelihood = FmriLikelihood(cohort, rough=True)
        sampled = sample_evidence(likelihood, prior, counts, replace(sampling, seed=seed))
        for scheme in ("ascent", "published"):
            exact = FmriLikelihood(cohort)
            recipe = changed(study, {"inversion": {"scheme": scheme, "seed": seed}}).recipe()
            inverter = Inverter(exact, prior, Settings(**recipe["settings"]))
            shared = inverter.fit_shared()
            for k, evidence in sampled.by_clusters.items():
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
                    "fewest_effective_draws": round(sampled.effective_draws.min()),
                }


def _simulate(study: Study, one: CheckedCohort, seed: int) -> Cohort[FmriModel]:
    source = regrouped(study, one.subjects, one.separation)
    source = changed(source, {"simulation": {"snr": one.snr, "seed": seed}})
    if one.preset == "paper":
        return source.load()
    return as_recorded(source, with_defaults(source, {}))
