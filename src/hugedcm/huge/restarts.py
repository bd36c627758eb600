"""Running a batch of restarts for one K."""

import logging
from collections.abc import Iterable

from hugedcm.core.likelihood import Likelihood
from hugedcm.huge.collapsed import CollapsedInverter
from hugedcm.huge.fit import Fit, Restart, best_restart
from hugedcm.huge.inversion import NUMERICAL_FAILURES, Inverter, Settings
from hugedcm.huge.posterior import Prior
from hugedcm.huge.state import Outcome
from hugedcm.models.fmri.model import Cohort

logger = logging.getLogger(__name__)

AnyInverter = Inverter | CollapsedInverter


def make_inverter(likelihood: Likelihood, prior: Prior, settings: Settings) -> AnyInverter:
    kind = CollapsedInverter if settings.scheme == "collapsed" else Inverter
    return kind(likelihood, prior, settings)


def as_fit(cohort: Cohort, inverter: AnyInverter, outcome: Outcome, number: int) -> Fit:
    state, scheme = outcome.state, inverter.settings.scheme
    clusters = len(state.mixture.weights)
    restart = Restart(clusters, number, state.free_energy, outcome.iterations, outcome.converged)
    fit = Fit(
        cohort.model,
        cohort.ids,
        inverter.prior,
        state.posterior,
        scheme,
        restart,
        outcome.collapsed,
    )
    return fit.by_falling_size()


def run_restarts(
    cohort: Cohort,
    inverter: AnyInverter,
    shared: Outcome | None,
    clusters: int,
    numbers: Iterable[int],
) -> tuple[list[Restart], Fit | None]:
    """Every restart's record, and the best one's fit unless all failed."""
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
