"""What is found in each of the many cohorts that a check makes, and how often."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hugedcm.analysis.inversion import fit_all
from hugedcm.core.cohort import Cohort
from hugedcm.group.purity import balanced_purity
from hugedcm.huge.fit import Fit
from hugedcm.huge.selection import assessor
from hugedcm.io.results import from_rows
from hugedcm.study.document import Study
from hugedcm.subgroups.verdict import Verdict

Row = dict[str, Any]
NOT_AVERAGED = "draw", "subjects", "answer", "K", "subgroups", "log_bayes_factor"


def fit_study(cohort: Cohort, study: Study) -> dict[int, Fit]:
    return fit_all(cohort, study.recipe(), study.inversion.clusters, study.inversion.restarts)


def verdict_row(verdict: Verdict) -> Row:
    return {
        "answer": verdict.answer,
        "K": verdict.clusters,
        "subgroups": verdict.groups,
        "log_bayes_factor": verdict.log_bayes_factor,
    }


def judged(cohort: Cohort, fits: Mapping[int, Fit], seed: int, null_draws: int) -> Row:
    """The verdict as a user would get it. Its p-value is found only where the answer needs it."""
    verdict = assessor(list(fits.values()), seed).verdict(null_draws, only_if_needed=True)
    labels, described = cohort.labels, fits[verdict.clusters]
    return verdict_row(verdict) | {
        "balanced_purity": balanced_purity(described.labels, labels, verdict.clusters),
        "converged": all(fit.restart.converged for fit in fits.values()),
    }


def detection(verdicts: Sequence[Row]) -> Row:
    """How often the answer is "subgroups", with an exact 95% interval, and how often another."""
    from scipy.special import betaincinv

    answers = [row["answer"] for row in verdicts]
    draws, hits = len(answers), answers.count("subgroups")
    counts = [row["subgroups"] for row in verdicts if row["answer"] == "subgroups"]
    factors = [row["log_bayes_factor"] for row in verdicts if row["log_bayes_factor"] is not None]
    upper = float(betaincinv(hits + 1, draws - hits, 0.975)) if hits < draws else 1.0
    return {
        "draws": draws,
        "strong_evidence": hits,
        "rate": round(hits / draws, 4),
        "lower": round(float(betaincinv(hits, draws - hits + 1, 0.025)), 4) if hits else 0.0,
        "upper": round(upper, 4),
        "chose_K2": counts.count(2),
        "chose_K3": counts.count(3),
        **{other: answers.count(other) for other in ("continuum", "one_group", "undecided")},
        "median_log_bayes_factor": round(float(np.median(factors)), 2) if factors else None,
    }


def summarise(rows: Sequence[Row]) -> Row:
    """How often each answer came, and the mean of all else over the cohorts that have it.

    Unsure assignments are pooled over the cohorts.
    """
    summary: Row = detection(rows) if "answer" in rows[0] else {"draws": len(rows)}
    for name, cells in from_rows(rows).items():
        values = [cell for cell in cells if cell is not None]
        if not values or name in NOT_AVERAGED:
            continue
        if name == "unsure":
            summary[name] = sum(values)
        elif name.startswith("unsure"):
            summary[name] = round(sum(values) / summary["unsure"], 4) if summary["unsure"] else None
        else:
            summary[name] = round(float(np.mean(values)), 4)
    return summary
