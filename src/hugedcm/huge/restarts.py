"""Running a batch of restarts for one K."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from hugedcm.core.cohort import Cohort
from hugedcm.core.likelihood import Likelihood
from hugedcm.huge.blocks import BlockInverter
from hugedcm.huge.collapsed import CollapsedInverter
from hugedcm.huge.fit import Fit, JointFit, Restart, best_restart
from hugedcm.huge.inversion import NUMERICAL_FAILURES, Inverter, Settings
from hugedcm.huge.posterior import Prior
from hugedcm.huge.state import Outcome
from hugedcm.huge.two_stage import TwoStageInverter

logger = logging.getLogger(__name__)

JointInverter = Inverter | CollapsedInverter
AnyInverter = JointInverter | TwoStageInverter | BlockInverter


def make_inverter(likelihood: Likelihood, prior: Prior, settings: Settings) -> JointInverter:
    kind = CollapsedInverter if settings.scheme == "collapsed" else Inverter
    return kind(likelihood, prior, settings)


def as_fit(cohort: Cohort, inverter: AnyInverter, outcome: Outcome | Fit, number: int) -> Fit:
    """What the inverter gave for the restart of this number, as a fit."""
    if isinstance(outcome, Fit):
        return replace(outcome, restart=replace(outcome.restart, number=number))
    assert not isinstance(inverter, TwoStageInverter | BlockInverter)
    state, clusters = outcome.state, len(outcome.state.mixture.weights)
    restart = Restart(clusters, number, state.free_energy, outcome.iterations, outcome.converged)
    about = cohort.model, cohort.ids, inverter.settings.scheme, restart
    return JointFit(*about, inverter.prior, state.posterior, outcome.collapsed).by_falling_size()


def run_restarts(
    cohort: Cohort,
    inverter: AnyInverter,
    shared: Any,
    clusters: int,
    numbers: Iterable[int],
) -> tuple[list[Restart], Fit | None]:
    """Every restart's record, and the best one's fit unless all failed.

    `shared` is what the inverter's `fit_shared` gave, or None for random starts.
    """
    run, records, best = inverter.restarts(clusters, shared), [], None
    for number in numbers:
        try:
            fit = as_fit(cohort, inverter, run(number), number)
        except NUMERICAL_FAILURES as error:
            logger.warning("K = %d, restart %d failed: %s", clusters, number, error)
            records.append(Restart(clusters, number, None, 0, converged=False, failure=str(error)))
            continue
        logger.info("K = %d, restart %d: F = %.3f", clusters, number, fit.free_energy)
        records.append(fit.restart)
        if best_restart(records) is fit.restart:
            best = fit
    return records, best


def run_each_k(
    cohort: Cohort, inverter: AnyInverter, clusters: Iterable[int], restarts: int
) -> dict[int, tuple[list[Restart], Fit]]:
    """A whole analysis in one process, with the results that the workflow's jobs would give."""
    shared = None if inverter.settings.start == "random" else inverter.fit_shared()
    found = {}
    for count in clusters:
        records, best = run_restarts(cohort, inverter, shared, count, range(1, restarts + 1))
        if best is None:
            raise FloatingPointError(f"every restart for K = {count} failed: {records[-1].failure}")
        found[count] = records, best
    return found
