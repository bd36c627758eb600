"""A whole inversion in one process, for the many cohorts that a check makes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hugedcm.dcm.model import Cohort
from hugedcm.group.purity import balanced_purity
from hugedcm.huge.fit import Fit
from hugedcm.huge.inversion import Inverter
from hugedcm.huge.restarts import run_each_k
from hugedcm.huge.selection import best_fit
from hugedcm.study.document import Study
from hugedcm.workflow.inverting import inverter_for

STRONG_EVIDENCE = 3.0  # A log Bayes factor; about 20 to 1.

Row = dict[str, Any]


def fit_all(
    cohort: Cohort, recipe: Mapping[str, Any], clusters: Sequence[int], restarts: int
) -> dict[int, Fit]:
    """The best restart for each K, as the workflow's own rules would find it."""
    return fit_with(cohort, inverter_for(cohort, recipe), clusters, restarts)


def fit_with(
    cohort: Cohort, inverter: Inverter, clusters: Sequence[int], restarts: int
) -> dict[int, Fit]:
    return {k: fit for k, (_, fit) in run_each_k(cohort, inverter, clusters, restarts).items()}


def fit_study(cohort: Cohort, study: Study) -> dict[int, Fit]:
    return fit_all(cohort, study.recipe(), study.inversion.clusters, study.inversion.restarts)


def log_bayes_factor(free_energies: Mapping[int, float]) -> float | None:
    """Of the best K above 1 against K = 1, if both were fitted."""
    more = [value for count, value in free_energies.items() if count > 1]
    return max(more) - free_energies[1] if more and 1 in free_energies else None


def verdict(cohort: Cohort, fits: Mapping[int, Fit]) -> Row:
    best = best_fit(list(fits.values()))
    labels = [subject.label for subject in cohort.subjects]
    return {
        "K": best.restart.clusters,
        "log_bayes_factor": log_bayes_factor({k: fit.free_energy for k, fit in fits.items()}),
        "balanced_purity": balanced_purity(best.labels, labels, best.restart.clusters),
        "converged": all(fit.restart.converged for fit in fits.values()),
    }


def detection(verdicts: Sequence[Row]) -> Row:
    """How often the evidence for K > 1 is strong, with an exact 95% interval."""
    from scipy.special import betaincinv

    factors = np.array([row["log_bayes_factor"] for row in verdicts])
    draws, hits = len(factors), int((factors > STRONG_EVIDENCE).sum())
    two = [row["K"] == 2 and row["log_bayes_factor"] > STRONG_EVIDENCE for row in verdicts]
    return {
        "draws": draws,
        "strong_evidence": hits,
        "rate": round(hits / draws, 4),
        "lower": round(float(betaincinv(hits, draws - hits + 1, 0.025)), 4) if hits else 0.0,
        "upper": round(float(betaincinv(hits + 1, draws - hits, 0.975)), 4)
        if hits < draws
        else 1.0,
        "chose_K2": sum(two),
        "median_log_bayes_factor": round(float(np.median(factors)), 2),
    }
