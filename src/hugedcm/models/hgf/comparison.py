"""Random-effects selection among variants. They are not nested, so each is fitted to everyone."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hugedcm.core.cohort import Cohort
from hugedcm.group.selection import random_effects_selection
from hugedcm.io.figures import save_figure
from hugedcm.io.results import crossed, write_result
from hugedcm.models.hgf.model import HgfModel
from hugedcm.models.hgf.plots import plot_selection
from hugedcm.subject.fits import FirstLevel

logger = logging.getLogger(__name__)


def compare_variants(
    cohort: Cohort[HgfModel],
    names: Sequence[str],
    fit_each: Callable[[Cohort[HgfModel]], FirstLevel],
    folder: Path,
    note: str | None,
) -> None:
    """Write `variants.tsv`, `subject_evidence.tsv`, `subjects.tsv` and `selection.png`."""
    models, levels = [replace(cohort.model, name=name) for name in names], []
    for model in models:
        logger.info("fitting variant %s", model.name)
        levels.append(fit_each(Cohort(model, cohort.subjects)))
    evidence, log_joint, converged = (
        np.column_stack([getattr(one.fits, name) for one in levels])
        for name in ("free_energy", "log_joint", "converged")
    )
    found, totals = random_effects_selection(evidence), evidence.sum(axis=0)
    if not found.converged:
        logger.warning("random-effects selection did not converge")
    summary = {
        "variant": names,
        "description": [model.variant.description for model in models],
        "parameters": [len(model.names) for model in models],
        "log_evidence": totals,
        "log_bayes_factor": totals - totals.max(),
        "expected_frequency": found.expected_probability,
        "exceedance": found.exceedance,
        "protected_exceedance": found.protected_exceedance,
        "omnibus_risk": [found.omnibus_risk] * len(names),
        "unconverged": (~converged).sum(axis=0),
    }
    each = crossed(
        {"participant_id": cohort.ids},
        {"variant": names},
        log_evidence=evidence,
        log_joint=log_joint,
        probability=found.attributions,
        converged=converged,
    )
    estimates = crossed(
        {"participant_id": cohort.ids},
        {
            "variant": [model.name for model in models for _ in model.names],
            "parameter": [name for model in models for name in model.names],
        },
        mean=np.hstack([one.fits.mean for one in levels]),
        sd=np.hstack([one.sds for one in levels]),
    )
    for stem, table in ("subject_evidence", each), ("subjects", estimates), ("variants", summary):
        write_result(folder / f"{stem}.tsv", table, note)
    labels = [f"{model.name}: {model.variant.description}" for model in models]
    save_figure(plot_selection(labels, found), folder / "selection.png", note=note)
