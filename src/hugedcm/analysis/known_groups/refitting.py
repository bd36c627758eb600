"""Every model fitted to every subject: the long way that model reduction is meant to spare."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hugedcm.analysis.known_groups.setting import GroupAnalysis, warn_unless
from hugedcm.core.arrays import Array
from hugedcm.io.stored.archive import load_archive, save_archive
from hugedcm.io.stored.subjects import load_first_level
from hugedcm.study.subjects import SingleSubject

logger = logging.getLogger(__name__)

_KIND = "set of refitted models"


@dataclass(frozen=True)
class Refits:
    means: Array  # (models, subjects, chosen parameters)
    log_evidence: Array  # (subjects, models), against each subject's full model


def refit_models(analysis: GroupAnalysis, posterior_file: Path, param: str, threads: int) -> None:
    from hugedcm.analysis.subjects import fit_under, subject_prior

    settings, cohort = SingleSubject.model_validate_json(param), analysis.cohort
    parameters, full = cohort.model.parameters, load_first_level(posterior_file).fits
    prior, likelihood = subject_prior(cohort, settings), cohort.model.likelihood(cohort, threads)
    means, evidence = [], []
    for name, switches in zip(analysis.models.names, analysis.models.on, strict=True):
        logger.info("fitting model '%s'", name)
        off = set(np.array(analysis.names)[~switches])
        on = np.array([(one.tie or one.name) not in off for one in parameters])
        mean = np.where(on, prior.mean, [one.off for one in parameters])
        own = replace(prior, mean=mean, covariance=prior.covariance * np.outer(on, on))
        fits = fit_under(likelihood, own, settings) if off else full
        stalled = ", ".join(np.array(cohort.ids)[~fits.converged])
        warn_unless(not stalled, f"the fit of model '{name}' to {stalled}")
        means.append(fits.mean[:, analysis.in_model] - analysis.off[analysis.chosen])
        evidence.append(fits.free_energy - full.free_energy)
    refits = Refits(np.array(means), np.array(evidence).T)
    header = {"models": analysis.models.names, "parameters": analysis.names}
    save_archive(analysis.folder / "refits.npz", _KIND, header, vars(refits))


def load_refits(analysis: GroupAnalysis) -> Refits:
    return Refits(**load_archive(analysis.folder / "refits.npz", _KIND)[1])
