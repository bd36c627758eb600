"""A whole analysis of subjects whose likelihoods are block diagonal.

Between subjects, the covariance is diagonal but for a few factors, dense or sparse. Subgroups are
sought among the scores on those, by the model and the rule that serve few parameters.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from hugedcm.core.arrays import Array, Mask
from hugedcm.core.conventions import STRONG_EVIDENCE
from hugedcm.subgroups import outliers as outlying
from hugedcm.subgroups.assessment import Assessor
from hugedcm.subgroups.block_regression import fit_effects, residuals_of, shrunk_subjects
from hugedcm.subgroups.blocks import BlockSubjects
from hugedcm.subgroups.factors import Factors, View, find_factors
from hugedcm.subgroups.finding import Clustering, best_clustering, restarted_fits
from hugedcm.subgroups.model import GaussianSubjects
from hugedcm.subgroups.scaling import Expectations, Standardised
from hugedcm.subgroups.simulation import rivals_of
from hugedcm.subgroups.summary import Summary
from hugedcm.subgroups.verdict import Rivals

logger = logging.getLogger(__name__)

SCORE_PRECISION = 200.0  # Scores have their noise in them, so they are taken as nearly exact.
EXPECTED_WITHIN = 0.5  # Of a score's variance: between one group, and two that can be found.
AS_LARGE = 0.8  # A split that explains this share of what another does is taken as its equal.
SCORE_DOF = 2.0  # How many subjects that expectation counts for.


@dataclass(frozen=True)
class FactorAssessor(Assessor):
    """Gives the verdict on the scores in one of several views."""

    view_probability: float = 1.0
    factor_evidence: float = -math.inf  # That subjects differ along any factor at all.

    @cached_property
    def _rivals(self) -> Rivals | None:
        own = super()._rivals
        if own is None:
            return None
        lead = None if own.lead is None else own.lead + math.log(self.view_probability)
        return Rivals(max(own.continuum, self.factor_evidence), lead)

    def _detectable(self) -> None:
        """A distance between scores says nothing of one between parameters."""


@dataclass(frozen=True)
class BlockClusters:
    """The fits to the scores, and what is needed to describe them by the parameters."""

    fits: dict[int, Clustering]
    assessor: FactorAssessor
    subjects: BlockSubjects
    design: Array  # The constant and the covariates: (N, 1 + M)
    within: Array  # The parameters' variances between subjects, clusters and all: (B, D)

    def described(self, clusters: int) -> tuple[Clustering, Array, Array]:
        """That fit by the P parameters, with a diagonal `within`; the subjects' means and SDs."""
        fit, prior = self.fits[clusters], self.subjects.prior
        assert self.assessor.known_outliers is not None
        members = ~outlying.is_outlier(self.assessor.known_outliers)
        assignments, rows = fit.summary.assignments, self.design.shape[1]
        occupied = np.unique(fit.labels[members])
        # Each further cluster is set against the largest, whose members are the best measured.
        codes = np.eye(clusters)[:, occupied[1:]]
        codes -= assignments[members].mean(axis=0) @ codes
        contrasts = assignments @ codes
        effects = fit_effects(
            self.subjects[members], self.within, self.design[members], contrasts[members]
        )
        mean, variance = (
            np.tile(one[:rows], (clusters, 1, 1)) for one in (effects.mean, effects.variance)
        )
        mean[:, 0] += codes @ effects.mean[rows:]
        variance[:, 0] += codes**2 @ effects.variance[rows:]
        empty = np.setdiff1d(np.arange(clusters), occupied)
        mean[empty, 0], variance[empty, 0] = effects.mean[0], prior.variance[prior.present]
        differences = 1 - (1 - effects.probability[rows:]).prod(axis=0)

        expected = np.hstack([self.design, contrasts]) @ effects.mean
        between = (contrasts[members] @ effects.mean[rows:]).var(axis=0)
        within = self.within.copy()
        within[prior.present] = np.maximum(
            within[prior.present] - between, within[prior.present] / 20
        )
        means, variances = shrunk_subjects(self.subjects, within, expected)
        if not members.all():
            wide = within * outlying.BACKGROUND_WIDTH**2
            means[~members], variances[~members] = shrunk_subjects(
                self.subjects[~members], wide, expected[~members]
            )
        # The share of a subject's estimate that comes from its cluster is as doubtful as that is.
        doubt = assignments @ (variance[:, 0] + mean[:, 0] ** 2) - (assignments @ mean[:, 0]) ** 2
        variances += (variances / within[prior.present]).clip(max=1) ** 2 * doubt
        summary = Summary(assignments, mean, np.sqrt(variance), differences, within[prior.present])
        return replace(fit, summary=summary), means, np.sqrt(variances)


def cluster_blocks(
    subjects: BlockSubjects,
    covariates: Array,
    clustered: Mask,
    clusters: Sequence[int],
    restarts: int,
    seed: int,
) -> BlockClusters:
    """Fit each K in one view of the factors. Subgroups pay for that view's probability.

    `covariates` (N, M) are centred, and `clustered` (B, D) marks the parameters that may differ.
    """
    design = np.column_stack([np.ones(len(subjects)), covariates])
    residuals = residuals_of(subjects, design)
    factors = find_factors(residuals.standardised, clustered, design)
    logger.info("looking for outliers")
    outliers = np.maximum(
        outlying.outlier_probabilities(*_gaussians(factors.views[0])), _far_out(factors.scales)
    )
    members = ~outlying.is_outlier(outliers)
    view, scaled = _chosen_view(factors, members, max(clusters))

    (scores, expected), fits = _gaussians(view), {}
    for count in sorted(clusters):
        logger.info("fitting K = %d", count)
        tried = restarted_fits(scaled, count, restarts, seed)
        split = scaled.search.split(count) if count > 1 else None
        if (
            split
            and split.converged
            and split.sizes.all()
            and not any(f.sizes.all() for f in tried)
        ):
            tried = [split] * restarts  # The best split says more than an empty cluster.
        price = math.log(view.probability) * (count > 1)
        fits[count] = best_clustering(tried, scaled, scores, members, seed, price)
    partitions = [one.partition for one in fits.values()]
    assessor = FactorAssessor(
        *(partitions, "collapsed", scores, expected, outliers, seed),
        *(view.probability, factors.log_evidence),
    )
    return BlockClusters(fits, assessor, subjects, design, residuals.within)


def _chosen_view(factors: Factors, members: Mask, most: int) -> tuple[View, Standardised]:
    """The one where subgroups lead most. Where several have strong evidence for different splits,
    a sharp split on a few parameters gives way to one that parts the subjects further.
    """
    found, leads, sizes = [], [], []
    for view in factors.views:
        scores, expected = _gaussians(view)
        scaled = Standardised.of(scores[members], expected)
        lead, split = rivals_of(scaled.search, most).lead, scaled.search.split(2)
        found.append((view, scaled))
        leads.append(-math.inf if lead is None else lead + math.log(view.probability))
        is_strong = split is not None and leads[-1] >= STRONG_EVIDENCE
        sizes.append(factors.explained(members, split.assignments) if split and is_strong else 0.0)
    return found[np.argmax(np.where(np.array(sizes) >= AS_LARGE * max(sizes), leads, -np.inf))]


def _gaussians(view: View) -> tuple[GaussianSubjects, Expectations]:
    count, size = view.scores.shape
    precision = np.tile(SCORE_PRECISION * np.eye(size), (count, 1, 1))
    subjects = GaussianSubjects(SCORE_PRECISION * view.scores, precision, np.zeros((count, 0)))
    within = np.full(size, EXPECTED_WITHIN)
    return subjects, Expectations(
        np.zeros(size), np.eye(size), within, size + 1 + SCORE_DOF, within
    )


def _far_out(scales: Array) -> Array:
    """The probability that each subject is an outlier by its distance from all, factors apart."""
    if len(scales) < outlying.FEWEST_SUBJECTS:
        return np.zeros(len(scales))
    logs = np.log(scales) - np.median(np.log(scales))
    spread = max(1.4826 * np.median(np.abs(logs)), 0.1)  # The SD, were they Gaussian.
    wide = logsumexp(-(((logs - np.log(outlying.WIDTHS)[:, None]) / spread) ** 2) / 2, axis=0)
    odds = wide + (logs / spread) ** 2 / 2 + math.log(outlying.PRIOR_ODDS / len(outlying.WIDTHS))
    return outlying.limited(odds)
