"""The `collapsed` scheme: `hugedcm.subgroups` on linearised subjects, refitted where need be."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from hugedcm.core.arrays import Array, Mask
from hugedcm.core.conventions import STRONG_EVIDENCE
from hugedcm.core.likelihood import Likelihood
from hugedcm.huge.ascent import climb_alone
from hugedcm.huge.inversion import Settings
from hugedcm.huge.linearisation import Linearisation, Refitter, expectations
from hugedcm.huge.posterior import Clusters, Collapsed, Effects, Mixture, Prior
from hugedcm.huge.state import Outcome, State, SubjectOptimiser
from hugedcm.subgroups.model import GaussianSubjects
from hugedcm.subgroups.outliers import is_outlier, outlier_evidence, outlier_probabilities
from hugedcm.subgroups.summary import Summary, summarise
from hugedcm.subgroups.variational import Population, Start
from hugedcm.subgroups.verdict import KNOWN_ERROR

logger = logging.getLogger(__name__)

BORNE_OUT = 0.25  # A refit confirms a lead that it changes by under 3 nats and this share of it.
MOST_REFIT_ITERATIONS = 150  # Ten or so are usual. A split that needs more is not borne out.
SUBJECT_TOLERANCE = 0.05  # Nats, for each subject's last steps under the clusters as reported.


class CollapsedInverter:
    """Inverts one cohort under one prior. A result depends on the settings, K and restart alone."""

    def __init__(self, likelihood: Likelihood, prior: Prior, settings: Settings) -> None:
        self.likelihood, self.prior, self.settings = likelihood, prior, settings
        self._refitter = Refitter(likelihood, prior, settings)

    def fit_shared(self) -> Outcome:
        """The best fit with one cluster, which may have traits, and who the outliers are."""
        refitter, point = self._refitter, self._refitter.first()
        point, fit = refitter.settle(point, point.search.one_group, lambda search: search.one_group)
        logger.info("looking for outliers")
        chances = outlier_probabilities(point.gaussians, expectations(self.prior))
        if (outlying := is_outlier(chances)).any():
            point = replace(point, members=~outlying)
            point = refitter.refit(point, fit := point.search.one_group)
        point, fit = refitter.settle(point, fit, lambda search: search.best(1))
        evidence = outlier_evidence(point.scaled, fit, point.gaussians[outlying])
        return self._outcome(point, fit, chances, evidence + point.constants[outlying].sum())

    def restarts(self, clusters: int, shared: Outcome | None) -> Callable[[int], Outcome]:
        """A function from a restart's number to its outcome. It may raise `NUMERICAL_FAILURES`.

        Each restart sets a random partition against the search's own best, and keeps the better.
        """
        assert shared is not None and shared.collapsed is not None
        known = shared.collapsed
        origin = Linearisation(
            self.prior,
            ~is_outlier(known.outliers),
            shared.state.subjects,
            shared.state.statistics,
            GaussianSubjects(known.slope, known.precision, self.prior.design),
            known.constants,
            known.scale,
            shared.iterations,
            shared.converged,
        )
        single = shared.state.free_energy - known.outlier_evidence

        @cache
        def finish(restart: int | None) -> Outcome:
            fit = origin.search.best(clusters) if restart is None else proposals(restart)
            point, fit, luck = self._verified(origin, fit, single)
            return self._outcome(point, fit, known.outliers, known.outlier_evidence, luck)

        @cache
        def proposals(restart: int) -> Population:
            return origin.search.restart(clusters, self.settings.seed, restart)

        def run(restart: int) -> Outcome:
            if clusters == 1:
                return shared
            if proposals(restart) is origin.search.best(clusters):
                return finish(None)
            both = finish(None), finish(restart)
            return max(both, key=lambda one: (one.converged, one.state.free_energy))

        return run

    def _verified(
        self, origin: Linearisation, fit: Population, single: float
    ) -> tuple[Linearisation, Population, float]:
        """Refit the subjects under a split that comes near `single`, their F with one cluster.

        If that bears the split's F out, the shared linearisation stands: on it all K compare
        without the luck of an optimiser. Else the refit does, less the luck that is returned.
        """
        clusters, lead = fit.structure.clusters, origin.free_energy(fit) - single
        if np.count_nonzero(fit.sizes) == 1 or lead < -STRONG_EVIDENCE:
            return origin, fit, 0.0
        most = min(self.settings.max_iterations, MOST_REFIT_ITERATIONS)
        refitter = replace(self._refitter, settings=replace(self.settings, max_iterations=most))
        point = refitter.refit(origin, fit)
        refitted = point.search.fit(Start.at(fit))
        again = point.free_energy(refitted) - single
        is_near = abs(again - lead) <= STRONG_EVIDENCE + BORNE_OUT * abs(lead)
        # Subjects who move onto a plateau are spared the price of a curvature that is still near.
        is_near |= self.likelihood.is_irregular and again > lead
        if is_near and (lead < STRONG_EVIDENCE or again > KNOWN_ERROR["collapsed"]):
            return origin, fit, 0.0
        logger.info("the refit changes the lead from %.1f to %.1f", lead, again)
        luck = 0.0
        if point.converged and again > max(lead, 0):
            # A refit may stumble on better optima for single subjects, which one cluster could use
            # as well. What it gains from them is no evidence for more clusters.
            back = refitter.refit(point, point.search.one_group)
            luck = max(back.free_energy(back.search.best(1)) - single, 0.0)
        unsplit = origin.search.padded(origin.search.best(1), clusters)
        has_stopped = point.converged and refitted.converged
        if not has_stopped or again - luck < origin.free_energy(unsplit) - single:
            return origin, unsplit, luck
        return point, refitted, luck

    def _outcome(
        self,
        point: Linearisation,
        fit: Population,
        outliers: Array,
        of_outliers: float,
        luck: float = 0.0,
    ) -> Outcome:
        logger.info("sampling the labels and means of %d clusters", fit.structure.clusters)
        summary = summarise(point.scaled, fit, point.gaussians, point.members, self.settings.seed)
        mixture = self._mixture(summary, point.members)
        widened = mixture.with_outliers(~point.members)
        optimiser = SubjectOptimiser(
            self.likelihood, self.prior, widened, point.subjects, point.statistics
        )
        climb_alone(self.likelihood, optimiser, np.arange(len(outliers)), SUBJECT_TOLERANCE)
        is_split = np.count_nonzero(fit.sizes) > 1
        free_energy = point.free_energy(fit) + of_outliers - luck * is_split
        collapsed = Collapsed(
            outliers,
            summary.coefficient_sd,
            summary.differences,
            point.scale,
            point.gaussians.slope,
            point.gaussians.precision,
            point.constants,
            float(of_outliers),
            float(luck),
        )
        state = State(optimiser.subjects, mixture, optimiser.statistics, float(free_energy))
        return Outcome(state, point.iterations, point.converged and fit.converged, collapsed)

    def _mixture(self, summary: Summary, members: Mask) -> Mixture:
        """In the form of the other schemes, with the one covariance repeated for each cluster."""
        prior, sizes = self.prior, summary.assignments[members].sum(axis=0)
        dof = np.full(len(sizes), prior.cluster_dof + members.sum())
        strength, scale = sizes + prior.cluster_strength, dof[:, None, None] * summary.within
        clusters, effects = Clusters(summary.coefficients[:, 0], strength, dof, scale), None
        if prior.covariates is not None:
            owners = slice(1 if prior.shared_effects else None)
            mean, sd = summary.coefficients[owners, 1:], summary.coefficient_sd[owners, 1:]
            covariance = np.array([np.diag(one.ravel() ** 2) for one in sd])
            effects = Effects(prior.covariates, mean, covariance.reshape(sd.shape + sd.shape[1:]))
        return Mixture(summary.assignments, prior.concentration + sizes, clusters, effects)
