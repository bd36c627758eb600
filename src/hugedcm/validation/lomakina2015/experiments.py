"""Running one experiment, and keeping its rows for the tables and figures."""

import json
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hugedcm.analysis.cohorts import cohort_of
from hugedcm.checks.verdicts import Row
from hugedcm.core.cohort import Cohort
from hugedcm.io.atomic import write_text
from hugedcm.study.reading import read_study
from hugedcm.validation.lomakina2015 import calibration, optimisers
from hugedcm.validation.lomakina2015.settings import HgfValidation, PlayerPopulation


def run_experiment(name: str, settings: str, output: Path) -> None:
    """`name` is `recovery`, `subgroups-<population>`, `optimisers-<whose>`, `evidence-<whose>`."""
    write_text(output, json.dumps(list(_rows(name, HgfValidation.model_validate_json(settings)))))


def _rows(name: str, settings: HgfValidation) -> Iterator[Row]:
    kind, _, whose = name.partition("-")
    if kind == "recovery":
        return calibration.recover(settings)
    if kind == "subgroups":
        return calibration.find_subgroups(whose, settings)
    compare = optimisers.compare_optimisers if kind == "optimisers" else optimisers.compare_evidence
    return compare(_players(whose, settings), settings)


def _players(whose: str, settings: HgfValidation) -> Cohort[Any]:
    """Model 1 makes the simulated ones, since the paper holds it the most likely."""
    if whose == "simulated":
        seed = calibration.seed_of(settings, "players")
        return calibration.study_of(PlayerPopulation("1", 1), seed, settings.players).load()
    # With a variant that reads the cue.
    cohort = cohort_of(read_study(Path(settings.real_study or ""), {"model": {"compare": "all"}}))
    count = len(cohort.subjects)
    rows = np.linspace(0, count - 1, min(settings.players, count)).round().astype(int)
    return replace(cohort, subjects=tuple(cohort.subjects[n] for n in rows))
