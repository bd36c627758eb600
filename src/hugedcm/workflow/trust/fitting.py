"""What is found in each of the many cohorts that a check makes, and how often."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hugedcm.conventions import STRONG_EVIDENCE
from hugedcm.dcm.model import Cohort
from hugedcm.group.purity import balanced_purity
from hugedcm.huge.fit import Fit
from hugedcm.huge.selection import best_fit
from hugedcm.study.document import Study
from hugedcm.workflow.inverting import fit_all

Row = dict[str, Any]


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
