"""Both schemes on further draws of a synthetic cohort."""

import json
from pathlib import Path

from hugedcm.analysis.cohorts import study_from
from hugedcm.analysis.inversion import fit_all
from hugedcm.group.purity import balanced_purity
from hugedcm.huge.selection import assessor
from hugedcm.io.results import from_rows, write_result
from hugedcm.study.document import Study
from hugedcm.validation.yao2018.fitting import coverage, rmse


def redrawn(study: Study, draw: int) -> Study:
    """Draw 1 is the study's own cohort, and each further one takes the next seed."""
    assert study.simulation is not None
    simulation = study.simulation.model_copy(update={"seed": study.simulation.seed + draw - 1})
    return study.model_copy(update={"simulation": simulation})


def replicate(study_part: str, schemes: str, draw: int, output: Path) -> None:
    """A row for each scheme and K. RMSE and coverage are of the subjects' connectivity."""
    study = redrawn(study_from(study_part), draw)
    cohort = study.load()
    assert cohort.true_parameters is not None
    size, labels = len(cohort.model.network.couplings), cohort.labels
    truth, rows = cohort.true_parameters[:, :size], []
    for scheme, settings in json.loads(schemes).items():
        fits = fit_all(cohort, **settings)
        verdict = assessor(list(fits.values()), study.inversion.seed).verdict(
            study.inversion.null_draws, only_if_needed=True
        )
        rows += [
            {
                "cohort": study.name,
                "true_K": len(set(labels)),
                "draw": draw,
                "scheme": scheme,
                "K": count,
                "free_energy": round(fit.free_energy, 3),
                "chosen": count == verdict.clusters,
                "answer": verdict.answer,
                "subgroups": verdict.groups,
                "occupied_clusters": len(set(fit.labels)),
                "balanced_purity": round(balanced_purity(fit.labels, labels, count) or 0.0, 4),
                "rmse": round(rmse(fit.means[:, :size], truth), 4),
                "coverage": round(coverage(fit.means[:, :size], fit.sds[:, :size], truth), 4),
                "iterations": fit.restart.iterations,
                "converged": fit.restart.converged,
            }
            for count, fit in fits.items()
        ]
    write_result(output, from_rows(rows), study.remark)
