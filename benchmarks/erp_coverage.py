"""Intervals and subgroups in fresh cohorts of the simulation of Friston et al. (2016).

Usage: erp_coverage.py TABLE
"""

import sys
from pathlib import Path

from measuring import show

# isort: split
import numpy as np
from erp_studies import PAPER_STUDY

import hugedcm
from hugedcm.analysis.subjects import fit_each
from hugedcm.core.conventions import INTERVAL
from hugedcm.io.results import from_rows, write_result
from hugedcm.study.reading import read_study

COHORTS = 5


def settings():
    """Each kind of cohort, with its first seed and its changes to the study."""
    groups = read_study(PAPER_STUDY).given()["simulation"]["groups"]
    middle = {
        name: float(np.mean([group["parameters"][name] for group in groups]))
        for name in groups[0]["parameters"]
    }
    alike = [group | {"parameters": middle} for group in groups]
    yield "two groups", 11, {"simulation": {}}
    yield "one group", 21, {"simulation": {"groups": alike}}
    yield "two groups, preset: toolbox", 31, {"simulation": {}, "preset": "toolbox"}


def measure(changes):
    study = read_study(PAPER_STUDY, changes)
    cohort = study.load()
    level = fit_each(cohort, study.single_subject)
    errors = level.fits.mean - cohort.true_parameters
    effects = [name.startswith("B[") for name in cohort.model.names]
    fits = hugedcm.fit(study.given(), cohort)
    verdict = hugedcm.table(fits, "verdict").iloc[0]
    purity = hugedcm.table(fits, "model_selection", cohort).set_index("K")["balanced_purity"]
    return {
        "converged": int(level.fits.converged.sum()),
        "coverage": np.mean((np.abs(errors) < INTERVAL * level.sds)[:, effects]),
        "rms_error": np.sqrt(np.mean(errors[:, effects] ** 2)),
        "answer": verdict["answer"],
        "K": verdict["K"],
        "log_bayes_factor": verdict["log_bayes_factor"],
        "p_value": verdict["p_value"],
        "balanced_purity": purity[2],
    }


def main(table):
    rows = []
    for kind, first, changes in settings():
        for seed in range(first, first + COHORTS):
            found = measure(changes | {"simulation": changes["simulation"] | {"seed": seed}})
            show(f"{kind}, seed {seed}", f"{found['coverage']:.1%} covered; {found['answer']}")
            rows.append({"cohort": kind, "seed": seed} | found)
    write_result(table, from_rows(rows), "simulated")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
