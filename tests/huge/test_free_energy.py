from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from linear_huge import blobs, linear_problem
from scipy import stats
from scipy.linalg import block_diag
from toolbox import COHORTS, toolbox

from hugedcm.huge import updates
from hugedcm.huge.fit import JointFit, Restart
from hugedcm.huge.inversion import Inverter, Settings
from hugedcm.huge.posterior import Subjects
from hugedcm.huge.priors import make_prior
from hugedcm.huge.state import State, settle
from hugedcm.huge.updates import empty_cluster_cost
from hugedcm.models.fmri.likelihood import FmriLikelihood

STALE = pytest.mark.xfail(
    strict=True, reason="off by 0.05: its stored clusters do not follow from its stored subjects"
)


@pytest.mark.parametrize(
    ("name", "clusters"),
    [
        pytest.param(name, k, marks=[STALE] if (name, k) == ("three_region", 4) else [])
        for name in COHORTS
        for k in (1, 2, 3, 4)
    ],
)
def test_f_at_the_toolboxs_posterior_is_the_toolboxs(shared, name, clusters):
    reference = toolbox(shared, name)
    cohort, order = reference.cohort, reference.order
    theirs = {
        key[3:]: value for key, value in reference.expected.items() if key[:3] == f"K{clusters}_"
    }
    means, covariances = (
        theirs["subject_mean"][:, order],
        theirs["subject_cov"][:, order][:, :, order],
    )
    prior = make_prior(cohort, "paper")
    likelihood = FmriLikelihood(cohort)
    statistics = likelihood.linearise(np.arange(len(means)), means)
    rate = updates.update_noise_rate(prior.noise_rate, statistics, covariances)
    shape = np.full_like(rate, prior.noise_shape + likelihood.observations[0] / 2)
    state = State.of(
        prior, Subjects(means, covariances, shape, rate), theirs["assignments"], statistics
    )
    assert state.free_energy == pytest.approx(theirs["free_energy"], abs=0.01)


def covariate_changes(random, count, shared):
    covariates = random.normal(size=(count, 2))
    return {
        "covariates": covariates,
        "effect_variance": np.array([0.1, 0.3]),
        "shared_effects": shared,
    }


@pytest.mark.parametrize("scheme", ["ascent", "published"])
@pytest.mark.parametrize("with_covariates", [False, True])
def test_a_linear_model_with_known_variances_has_its_closed_form(scheme, with_covariates):
    """Then all is Gaussian. Mean field gets the means exactly, and misses the evidence by half the
    log ratio of the determinants of the precision's diagonal blocks to that of the whole."""
    random, count, sure = np.random.default_rng(0), 5, 1e8
    within = np.array([[0.05, 0.01], [0.01, 0.08]])
    known = {"cluster_dof": sure, "cluster_scale": sure * within, "noise_shape": sure}
    known |= {"noise_rate": np.full((count, 2), sure * 0.25)}
    known |= covariate_changes(random, count, shared=True) if with_covariates else {}
    likelihood, prior = linear_problem(random, blobs(random, [[0.5, 0.0]], count), **known)

    # The unknowns: each subject's three parameters, the cluster's mean, and any effects.
    z = prior.covariates if with_covariates else np.zeros((count, 0))
    group = block_diag(within / prior.cluster_strength, np.diag(np.tile([0.1, 0.3], z.shape[1])))
    spreading = np.vstack([np.kron([1, *row], np.eye(3, 2)) for row in z])
    own = np.kron(np.eye(count), block_diag(within, 0.09))
    covariance = np.block(
        [[own + spreading @ group @ spreading.T, spreading @ group], [group @ spreading.T, group]]
    )
    mean = np.concatenate(
        [np.tile(prior.mean, count), prior.cluster_mean, np.zeros(2 * z.shape[1])]
    )
    design = block_diag(*likelihood.design.reshape(count, -1, 3))
    design, data = np.pad(design, [(0, 0), (0, len(group))]), likelihood.data.ravel()
    marginal = stats.multivariate_normal(
        design @ mean, design @ covariance @ design.T + 0.25 * np.eye(len(data))
    )
    precision = np.linalg.inv(covariance) + design.T @ design / 0.25
    exact = mean + np.linalg.solve(precision, design.T @ (data - design @ mean) / 0.25)
    ends = [*range(0, 3 * count + 1, 3), 3 * count + 2, len(mean)]
    blocks = [precision[start:end, start:end] for start, end in pairwise(ends)]
    gap = (
        sum(np.linalg.slogdet(block).logabsdet for block in blocks)
        - np.linalg.slogdet(precision).logabsdet
    ) / 2

    state = (
        Inverter(likelihood, prior, Settings(scheme, shared_starts=1, tolerance=1e-12))
        .fit_shared()
        .state
    )
    # Terms of size 1e9 leave F with 1e-6 of rounding, which hides steps of 1e-3 SD or so.
    assert state.free_energy == pytest.approx(marginal.logpdf(data) - gap, abs=1e-4)
    np.testing.assert_allclose(state.subjects.mean.ravel(), exact[: 3 * count], atol=1e-3)
    np.testing.assert_allclose(
        state.mixture.clusters.mean[0], exact[3 * count : 3 * count + 2], atol=1e-3
    )
    np.testing.assert_allclose(state.subjects.covariance, np.linalg.inv(blocks[:count]), rtol=1e-5)

    # The reported intervals put back what mean field leaves out, so they are exact here.
    fit = JointFit(None, (), "ascent", Restart(1, 1, 0.0, 0, True), prior, state.posterior)
    centre, _, upper = fit.cluster_intervals()
    sds = np.sqrt(np.diag(np.linalg.inv(precision)))[3 * count : 3 * count + 2]
    np.testing.assert_allclose((upper - centre)[0], stats.norm.ppf(0.975) * sds, rtol=1e-5)


def overlapping_state(effects=None):
    random, count = np.random.default_rng(1), 6
    changes = (
        {} if effects is None else covariate_changes(random, count, shared=effects == "shared")
    )
    likelihood, prior = linear_problem(random, blobs(random, [[0.3, 0], [-0.2, 0]], 3), **changes)
    state = Inverter(likelihood, prior, Settings(shared_starts=1)).fit_shared().state
    assignments = random.dirichlet([2, 2], count)
    return likelihood, prior, State.of(prior, state.subjects, assignments, state.statistics)


@pytest.mark.parametrize("effects", [None, "shared", "per_cluster"])
def test_f_is_the_sampled_mean_of_log_joint_less_log_posterior(effects):
    """With every density from SciPy, and nothing simplified."""
    likelihood, prior, state = overlapping_state(effects)
    subjects, mixture, clusters = state.subjects, state.mixture, state.mixture.clusters
    random, draws, normal = np.random.default_rng(2), 4000, stats.multivariate_normal

    def log_normal(x, mean, covariance):
        solved = np.linalg.solve(covariance, (x - mean)[..., None])[..., 0]
        return (
            -(((x - mean) * solved).sum(-1) + np.linalg.slogdet(2 * np.pi * covariance).logabsdet)
            / 2
        )

    weights = random.dirichlet(mixture.weights, draws)
    ratio = stats.dirichlet([prior.concentration] * 2).logpdf(weights.T) - stats.dirichlet(
        mixture.weights
    ).logpdf(weights.T)
    centres, spreads, slopes = [], [], []
    for k in range(2):
        wishart = stats.invwishart(clusters.dof[k], clusters.scale[k])
        spread = wishart.rvs(draws, random_state=random)
        shift = (
            np.linalg.cholesky(spread / clusters.strength[k]) @ random.normal(size=(draws, 2, 1))
        )[..., 0]
        centre = clusters.mean[k] + shift
        ratio += stats.invwishart(prior.cluster_dof, prior.cluster_scale).logpdf(
            spread.T
        ) - wishart.logpdf(spread.T)
        ratio += log_normal(centre, prior.cluster_mean, spread / prior.cluster_strength)
        ratio -= log_normal(centre, clusters.mean[k], spread / clusters.strength[k])
        centres.append(centre), spreads.append(spread)
    for mean, covariance in (
        zip(mixture.effects.mean, mixture.effects.covariance, strict=True) if effects else ()
    ):
        factor = normal(mean.ravel(), covariance.reshape(4, 4))
        slope = factor.rvs(draws, random_state=random)
        ratio += normal(np.zeros(4), np.tile(prior.effect_variance, 2)).logpdf(
            slope
        ) - factor.logpdf(slope)
        slopes.append(slope.reshape(draws, 2, 2))
    for n, shares in enumerate(mixture.assignments):
        factor = normal(subjects.mean[n], subjects.covariance[n])
        theta = factor.rvs(draws, random_state=random)
        ratio += stats.norm(0.2, 0.3).logpdf(theta[:, 2]) - factor.logpdf(theta)
        for k, share in enumerate(shares):
            centre = centres[k] + (prior.covariates[n] @ slopes[k % len(slopes)] if effects else 0)
            ratio += share * (
                np.log(weights[:, k] / share) + log_normal(theta[:, :2], centre, spreads[k])
            )
        for r in range(2):
            factor = stats.gamma(subjects.noise_shape[n, r], scale=1 / subjects.noise_rate[n, r])
            precision = factor.rvs(draws, random_state=random)
            ratio += stats.gamma(2.0, scale=1 / prior.noise_rate[n, r]).logpdf(
                precision
            ) - factor.logpdf(precision)
            noise = stats.norm(theta @ likelihood.design[n, r].T, precision[:, None] ** -0.5)
            ratio += noise.logpdf(likelihood.data[n, r]).sum(axis=1)
    assert state.free_energy == pytest.approx(ratio.mean(), abs=4 * ratio.std() / np.sqrt(draws))


@pytest.mark.parametrize("effects", [None, "shared", "per_cluster"])
def test_the_assignment_update_is_the_gradient_of_f(effects):
    """Moving mass between the clusters gains the log odds of Eq. 18, less the present ones."""
    _, prior, state = overlapping_state(effects)
    subjects, shares, mixture = state.subjects, state.mixture.assignments, state.mixture
    for _ in range(200):
        mixture = updates.update_mixture(prior, shares, subjects.mean, subjects.covariance, mixture)
    odds = np.log(
        updates.update_assignments(mixture, subjects.mean, subjects.covariance) / shares
    ) @ [1, -1]
    for n in range(len(shares)):
        step = 1e-5 * np.outer(np.arange(len(shares)) == n, [1, -1])
        up, down = (
            State.of(prior, subjects, shares + one, state.statistics, mixture)
            for one in (step, -step)
        )
        assert (up.free_energy - down.free_energy) / 2e-5 == pytest.approx(odds[n], abs=1e-6)


def test_an_empty_cluster_costs_what_the_dirichlet_says():
    _, prior, state = overlapping_state()
    prior = replace(prior, concentration=1.0)
    shares = state.mixture.assignments
    two, three = (
        State.of(prior, state.subjects, one, state.statistics)
        for one in (shares, np.pad(shares, [(0, 0), (0, 1)]))
    )
    assert two.free_energy - three.free_energy == pytest.approx(np.log((6 + 3 - 1) / (3 - 1)))
    assert empty_cluster_cost(prior, 2, 3) == pytest.approx(np.log((6 + 3 - 1) / (3 - 1)))


def test_permuting_clusters_changes_nothing():
    _, prior, state = overlapping_state("per_cluster")
    swapped = State.of(prior, state.subjects, state.mixture.assignments[:, ::-1], state.statistics)
    state, swapped = settle(prior, state), settle(prior, swapped)
    assert swapped.free_energy == pytest.approx(state.free_energy, abs=1e-10)
    np.testing.assert_allclose(
        swapped.mixture.assignments[:, ::-1], state.mixture.assignments, atol=1e-12
    )
