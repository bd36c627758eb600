"""Subgroups among subjects whose likelihoods are block diagonal.

Between subjects, the covariance is diagonal but for a few factors, dense or sparse. Subgroups are
sought among the scores on those, by the model and the rule that serve few parameters.
"""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from hugedcm.core.arrays import Array, Mask, times
from hugedcm.core.conventions import SD_PER_MAD, STRONG_EVIDENCE
from hugedcm.subgroups import outliers as outlying
from hugedcm.subgroups.assessment import Assessor, Partition, Projection
from hugedcm.subgroups.block_regression import fit_effects, residuals_of, scores_of, shrunk_subjects
from hugedcm.subgroups.blocks import BlockSubjects
from hugedcm.subgroups.factors import Factors, FactorView, Whitened, find_factors
from hugedcm.subgroups.model import GaussianSubjects
from hugedcm.subgroups.scaling import Expectations, Standardised
from hugedcm.subgroups.simulation import rivals_of
from hugedcm.subgroups.summary import Summary
from hugedcm.subgroups.variational import Population
from hugedcm.subgroups.verdict import Rivals, Verdict

logger = logging.getLogger(__name__)

SCORE_PRECISION = 200.0  # Scores have their noise in them, so they are taken as nearly exact.
EXPECTED_WITHIN = 0.5  # Of a score's variance: between one group, and two that can be found.
SCORE_DOF = 2.0  # How many subjects that expectation counts for.
MOST_CLUSTERS = 3  # So many are tried in each view, to choose among them.
AS_LARGE = 0.8  # A split that explains this share of what another does is taken as its equal.


@dataclass(frozen=True)
class FactorScores:
    """N subjects on the F factors of the chosen view, and what it takes to place new ones there."""

    scores: Array  # (N, F)
    covariates: Array  # (N, M)
    view_probability: float
    factor_evidence: float  # That subjects differ along any factor at all.
    outliers: Array  # Each subject's probability of being one: (N,)
    distances: Array  # As in `BlockResiduals`, and so are the next three.
    coefficients: Array
    by_kind: Array
    within: Array
    weights: Array  # On the blocks' scores, for a new subject's place: (F, B, D)
    places: Array  # Those of these subjects, had each not shaped the weights: (N, F)
    noise: Array  # The covariance that noise alone gives a place: (F, F)

    @property
    def members(self) -> Mask:
        return ~outlying.is_outlier(self.outliers)

    @property
    def gaussians(self) -> GaussianSubjects:
        return _as_gaussians(self.scores, self.covariates)

    def free_energy(self, scaled: Standardised, fit: Population) -> float:
        """Of a fit to the members' scores. Clusters pay for the view's probability."""
        price = math.log(self.view_probability) * (fit.structure.clusters > 1)
        return float(fit.free_energy + scaled.constant + price)

    def assessor(self, fits: Sequence[Partition], expected: Expectations, seed: int) -> Assessor:
        """What gives the verdict on the best fits to these scores, by rising K."""
        about = self.gaussians, expected, self.outliers, seed
        return FactorAssessor(
            fits, "collapsed", *about, self.view_probability, self.factor_evidence
        )


@dataclass(frozen=True)
class FactorAssessor(Assessor):
    """Gives the verdict on the scores in one of several views."""

    view_probability: float = 1.0
    factor_evidence: float = -math.inf

    seeks_detectable = False  # A distance between scores says nothing of one between parameters.

    @cached_property
    def _rivals(self) -> Rivals | None:
        own = super()._rivals
        if own is None:
            return None
        lead = None if own.lead is None else own.lead + math.log(self.view_probability)
        return Rivals(max(own.continuum, self.factor_evidence), lead)

    def _projection(self, verdict: Verdict) -> Projection:
        """The scores' noise cannot be told from their spread, so they get no intervals."""
        found = super()._projection(verdict)
        return replace(found, sds=np.zeros_like(found.sds))


def score_expectations(factors: int) -> Expectations:
    """The default prior of the population, for scores of which the narrowest has an SD of 1."""
    within = np.full(factors, EXPECTED_WITHIN)
    return Expectations(np.zeros(factors), np.eye(factors), within, factors + 1 + SCORE_DOF, within)


def score_subjects(
    subjects: BlockSubjects,
    design: Array,
    clustered: Mask,
    expectations: Callable[[int], Expectations] = score_expectations,
) -> FactorScores:
    """Find the factors of the `clustered` parameters (B, D), the outliers, and the best view.

    The design (N, A) has the constant, and then centred covariates.
    """
    residuals = residuals_of(subjects, design)
    whitened = Whitened.of(residuals.standardised, clustered)
    factors = find_factors(whitened, design)
    logger.info("looking for outliers")
    covariates = design[:, 1:]
    widest = _as_gaussians(factors.views[0].scores, covariates)
    outliers = np.maximum(
        outlying.outlier_probabilities(widest, expectations(widest.slope.shape[1])),
        outlying.limited(_far_out(factors.scales, factors.scales)),
    )
    view = _chosen_view(factors, covariates, ~outlying.is_outlier(outliers), expectations)

    directions, lengths = factors.directions, whitened.lengths[:, None]
    loadings = view.gates * (view.scores.T @ directions)
    places = (directions @ loadings.T - view.scores * (directions**2 @ view.gates.T)) * lengths
    noise = loadings @ loadings.T * np.square(lengths).mean()
    return FactorScores(
        *(
            view.scores,
            covariates,
            view.probability,
            factors.log_evidence,
            outliers,
            residuals.distances,
        ),
        *(residuals.coefficients, residuals.by_kind, residuals.within),
        *(times(residuals.roots, whitened.on_residuals(loadings)), places, noise),
    )


def _chosen_view(
    factors: Factors, covariates: Array, members: Mask, expectations: Callable[[int], Expectations]
) -> FactorView:
    """The one where subgroups lead most. Where several have strong evidence for different splits,
    a sharp split on a few parameters gives way to one that parts the subjects further.
    """
    leads, sizes = np.full(len(factors.views), -np.inf), np.zeros(len(factors.views))
    for number, view in enumerate(factors.views):
        expected = expectations(view.scores.shape[1])
        search = Standardised.of(_as_gaussians(view.scores, covariates)[members], expected).search
        if (lead := rivals_of(search, MOST_CLUSTERS).lead) is not None:
            leads[number] = lead + math.log(view.probability)
        if leads[number] >= STRONG_EVIDENCE and (split := search.split(2)):
            sizes[number] = factors.explained(members, split.assignments)
    return factors.views[np.argmax(np.where(sizes >= AS_LARGE * sizes.max(), leads, -np.inf))]


def _as_gaussians(scores: Array, covariates: Array) -> GaussianSubjects:
    """The covariates are out of the scores already, but with whatever they shared with subgroups
    by chance. Fitting their effects again, beside the clusters, puts that back.
    """
    precision = np.tile(SCORE_PRECISION * np.eye(scores.shape[1]), (len(scores), 1, 1))
    return GaussianSubjects(SCORE_PRECISION * scores, precision, covariates)


def _far_out(distances: Array, usual: Array) -> Array:
    """The log odds that each subject is an outlier, by its distance beside the `usual` ones."""
    if len(usual) < outlying.FEWEST_SUBJECTS:
        return np.full(len(distances), -np.inf)
    centre = np.median(np.log(usual))
    spread = max(SD_PER_MAD * np.median(np.abs(np.log(usual) - centre)), 0.1)
    logs = (np.log(distances) - centre) / spread
    wide = logsumexp(-np.square(logs - np.log(outlying.WIDTHS)[:, None] / spread) / 2, axis=0)
    return wide + logs**2 / 2 + math.log(outlying.PRIOR_ODDS / len(outlying.WIDTHS))


def filled_restart(scaled: Standardised, clusters: int, seed: int, number: int) -> Population:
    """A restart's fit. If that leaves a cluster empty, the best split that fills them all.

    Real networks nearly always have a continuum, which would else leave nothing to look at.
    """
    if clusters == 1:
        return scaled.search.best(1)
    fit, split = scaled.search.restart(clusters, seed, number), scaled.search.split(clusters)
    return split if split and split.converged and split.sizes.all() and not fit.sizes.all() else fit


def describe(
    subjects: BlockSubjects, design: Array, found: FactorScores, assignments: Array
) -> tuple[Summary, Array, Array]:
    """Clusters, by falling size, in terms of all P parameters; the subjects' means and SDs (N, P).

    The summary's `within` is a diagonal, (P,).
    """
    prior, members, rows = subjects.prior, found.members, design.shape[1]
    clusters, occupied = assignments.shape[1], np.unique(assignments[members].argmax(axis=1))
    # Each further cluster is set against the largest, whose mean is the best measured.
    codes = np.eye(clusters)[:, occupied[1:]]
    codes -= assignments[members].mean(axis=0) @ codes
    contrasts = assignments @ codes
    effects = fit_effects(subjects[members], found.within, design[members], contrasts[members])
    mean = np.tile(effects.mean[:rows], (clusters, 1, 1))
    variance = np.tile(effects.variance[:rows], (clusters, 1, 1))
    mean[:, 0] += codes @ effects.mean[rows:]
    variance[:, 0] += codes**2 @ effects.variance[rows:]
    empty = np.setdiff1d(np.arange(clusters), occupied)
    mean[empty, 0], variance[empty, 0] = effects.mean[0], prior.variance[prior.present]
    differences = 1 - (1 - effects.probability[rows:]).prod(axis=0)

    expected, total = np.hstack([design, contrasts]) @ effects.mean, found.within[prior.present]
    flat = np.maximum(total - (contrasts[members] @ effects.mean[rows:]).var(axis=0), total / 20)
    within = found.within.copy()
    within[prior.present] = flat
    means, variances = np.empty((2, *expected.shape))
    for chosen, width in (members, 1.0), (~members, outlying.BACKGROUND_WIDTH):
        if chosen.any():
            own, spread = shrunk_subjects(subjects[chosen], within * width**2, expected[chosen])
            # The share of an estimate that comes from the subject's cluster is as doubtful as that.
            shares = assignments[chosen]
            doubt = shares @ (variance[:, 0] + mean[:, 0] ** 2) - (shares @ mean[:, 0]) ** 2
            means[chosen], variances[chosen] = own, spread + (spread / flat / width**2) ** 2 * doubt
    return Summary(assignments, mean, np.sqrt(variance), differences, flat), means, variances**0.5


def place_subjects(
    subjects: BlockSubjects, design: Array, found: FactorScores, assignments: Array
) -> tuple[Array, Array]:
    """New subjects' log densities (n, K + 1) under each cluster and under a wide background, and
    the log odds (n,) that they are far from all in some other way.
    """
    expected = np.tensordot(design, found.coefficients, axes=1)
    scores, distances = scores_of(subjects, found.by_kind, expected)
    places = np.tensordot(scores, found.weights, axes=((1, 2), (1, 2)))
    shares, known = assignments[found.members], found.places[found.members]
    centres = shares.T @ known / shares.sum(axis=0).clip(1)[:, None]
    apart = known - shares @ centres
    within = apart.T @ apart / len(apart)
    # The factors follow their own subjects' noise, so those lie closer together than new ones will.
    values, vectors = np.linalg.eigh(found.noise - within)
    within += vectors * values.clip(0) @ vectors.T
    wide = outlying.BACKGROUND_WIDTH**2 * within + known.T @ known / len(known)
    logs = []
    for centre, covariance in [*((one, within) for one in centres), (0.0, wide)]:
        distance = np.vecdot(places - centre, np.linalg.solve(covariance, (places - centre).T).T)
        logs.append(-(distance + np.linalg.slogdet(covariance).logabsdet) / 2)
    # A cluster that lies apart has large distances itself, so each is asked in turn.
    labels, usual = shares.argmax(axis=1), found.distances[found.members]
    large = np.flatnonzero(np.bincount(labels) >= outlying.FEWEST_SUBJECTS)
    odds = [_far_out(distances, own) for own in (usual, *(usual[labels == k] for k in large))]
    return np.column_stack(logs), np.min(odds, axis=0)
