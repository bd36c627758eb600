import itertools

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.special import logsumexp

from hugedcm.group.block_peb import fit_block_peb, predict_left_out
from hugedcm.subgroups import spike_and_slab
from hugedcm.subgroups.block_finding import describe, score_subjects
from hugedcm.subgroups.block_regression import fit_effects, residuals_of
from hugedcm.subgroups.blocks import BlockGaussian, BlockPrior, BlockSubjects
from hugedcm.subgroups.factors import Whitened, find_factors
from hugedcm.subgroups.model import GaussianSubjects, Marginal


def measured(parameters, random, present=None, rows=40):
    """Subjects who measure their parameters (N, B, D) by a regression on so many random rows."""
    _, blocks, columns = parameters.shape
    present = np.ones((blocks, columns), bool) if present is None else present
    each = []
    for own in parameters * present:
        design = random.standard_normal((rows, columns)) + 0.5 * random.standard_normal((rows, 1))
        data = own @ design.T + random.standard_normal((blocks, rows))
        gram = (design.T @ design)[None]
        each.append(BlockGaussian(data @ design, gram, np.zeros(blocks, int), np.ones(blocks)))
    prior = BlockPrior(present, 0.0 * present, 1.0 * present, np.zeros(present.shape, int))
    return BlockSubjects(each, prior)


def test_blocks_give_what_the_dense_model_does():
    random = np.random.default_rng(0)
    present = np.array([[1, 1, 0], [1, 1, 1]], bool)
    subjects, within = (
        measured(random.normal(size=(9, 2, 3)), random, present),
        np.full((2, 3), 0.3),
    )
    columns = [np.flatnonzero(row) for row in present]
    slope = np.array([one.slope[present] for one in subjects.likelihoods])
    precision = [block_diag(*map(one.precision, (0, 1), columns)) for one in subjects.likelihoods]
    dense = Marginal.of(GaussianSubjects(slope, np.array(precision), slope[:, :0]), 0.3 * np.eye(5))
    constant = sum(subjects.marginal(b, within[b, own]).constant for b, own in enumerate(columns))
    assert constant == pytest.approx(dense.constant)
    covariance = np.linalg.inv(dense.precision.sum(axis=0) + np.eye(5))
    found = fit_effects(subjects, within, np.ones((9, 1)), np.zeros((9, 0)))
    assert found.mean[0] == pytest.approx(covariance @ dense.slope.sum(axis=0))
    assert found.variance[0] == pytest.approx(covariance.diagonal())


def test_expectation_propagation_is_near_the_sum_over_all_models(monkeypatch):
    random, size = np.random.default_rng(1), 7
    design = random.standard_normal((60, size)) + 0.6 * random.standard_normal((60, 1))
    data = design @ [0.6, -0.4, 0.25, 0, 0, 0, 0] + random.standard_normal(60)
    slope, precision, slab = design.T @ data, design.T @ design, 0.2
    tilted = spike_and_slab._tilted
    monkeypatch.setattr(spike_and_slab, "SIZES", np.ones(1))
    monkeypatch.setattr(spike_and_slab, "_tilted", lambda h, c, _, p: tilted(h, c, slab, p))
    found = spike_and_slab.fit_spike_and_slab([slope], [precision], np.zeros(size, int), [0.3])

    models, logs, means = np.array(list(itertools.product([False, True], repeat=size))), [], []
    for on in models:
        total, mean = precision[np.ix_(on, on)] + np.eye(on.sum()) / slab, np.zeros(size)
        mean[on] = np.linalg.solve(total, slope[on])
        prior = np.log(np.where(on, 0.3, 0.7)).sum()
        logs.append(prior + (mean @ slope - np.linalg.slogdet(slab * total)[1]) / 2)
        means.append(mean)
    weights = np.exp(logs - logsumexp(logs))
    assert found.probability == pytest.approx(weights @ models, abs=0.05)
    assert found.mean == pytest.approx(weights @ means, abs=0.02)
    assert found.log_evidence == pytest.approx(logsumexp(logs), abs=0.2)


def test_the_variance_between_subjects_is_learnt_and_an_odd_parameter_keeps_its_own():
    random, sd = np.random.default_rng(2), np.full((8, 8), 0.2)
    sd[3, 4] = 1.0
    found = residuals_of(measured(random.normal(0, sd, (80, 8, 8)), random), np.ones((80, 1)))
    assert np.median(found.within) == pytest.approx(0.04, rel=0.25)
    assert found.within[3, 4] == pytest.approx(1, rel=0.4)


def test_weights_on_residuals_undo_the_whitening_under_a_mask():
    random = np.random.default_rng(3)
    present = random.random((5, 6)) < 0.7
    residuals = random.normal(size=(30, 5, 6)) @ random.normal(size=(6, 6)) * present
    whitened, weights = Whitened.of(residuals, present), random.normal(size=(2, present.sum()))
    expected = whitened.directions @ weights.T * whitened.lengths[:, None]
    assert np.einsum("nbd,fbd->nf", residuals, whitened.on_residuals(weights)) == pytest.approx(
        expected
    )


@pytest.mark.parametrize(("count", "size"), [(2, 3.0), (900, 0.35)], ids=["sparse", "dense"])
def test_some_view_holds_a_difference_among_900_parameters(count, size):
    random, groups = np.random.default_rng(4), np.arange(60) % 2 - 0.5
    residuals = random.standard_normal((60, 900))
    residuals[:, :count] += np.outer(groups, size * random.choice([-1, 1], count))
    whitened = Whitened.of(residuals.reshape(60, 30, 30), np.ones((30, 30), bool))
    found = find_factors(whitened, np.ones((60, 1)))
    assert max(abs(np.corrcoef(view.scores[:, 0], groups)[0, 1]) for view in found.views) > 0.85
    assert found.log_evidence > 3
    assert sum(view.probability for view in found.views) == pytest.approx(1)


def test_noise_has_no_factor():
    noise = np.random.default_rng(5).standard_normal((60, 20, 20))
    assert (
        find_factors(Whitened.of(noise, np.ones((20, 20), bool)), np.ones((60, 1))).log_evidence < 3
    )


def test_a_wild_subject_is_an_outlier_and_a_distant_minority_is_not():
    random = np.random.default_rng(6)
    parameters = random.normal(0, 0.1, (40, 6, 6))
    parameters[:7] += random.normal(0, 0.8, (6, 6))
    parameters[-1] = random.normal(0, 0.8, (6, 6))
    subjects, design = measured(parameters, random), np.ones((40, 1))
    found = score_subjects(subjects, design, subjects.prior.present)
    assert np.flatnonzero(~found.members).tolist() == [39]
    summary, means, sds = describe(subjects, design, found, np.eye(2)[1 * (np.arange(40) < 7)])
    assert summary.differences.mean() > 0.7
    assert np.mean(np.abs(means - parameters.reshape(40, -1)) < 1.96 * sds) > 0.9


def test_peb_learns_how_many_effects_there_are():
    random = np.random.default_rng(7)
    design, effects = (
        np.column_stack([np.ones(50), random.normal(size=(50, 2))]),
        np.zeros((3, 100)),
    )
    effects[1, :5], effects[2] = 0.25, 0.1
    parameters = design @ effects + random.normal(0, 0.1, (50, 100))
    subjects = measured(parameters.reshape(50, 10, 10), random)
    found = fit_block_peb(subjects, design, np.array([False, True, False])).effects
    assert np.flatnonzero(found.probability[1] > 0.95).tolist() == [0, 1, 2, 3, 4]
    assert np.mean(np.abs(found.mean[2] - 0.1) < 1.96 * found.variance[2] ** 0.5) > 0.88


def test_a_left_out_prediction_does_not_know_its_own_target():
    random = np.random.default_rng(8)
    trait = random.normal(size=(40, 1))
    parameters = trait[:, :, None] * random.normal(0, 0.1, (8, 8)) + random.normal(
        0, 0.1, (40, 8, 8)
    )
    subjects, constant = measured(parameters, random), np.ones((40, 1))
    found = predict_left_out(subjects, constant, subjects.prior.present, trait)
    assert np.corrcoef(found.mean[:, 0], trait[:, 0])[0, 1] > 0.8
    assert np.mean((found.mean - trait) ** 2 / found.variance) == pytest.approx(1, abs=0.5)
    moved = predict_left_out(subjects, constant, subjects.prior.present, trait + 9 * np.eye(40, 1))
    assert moved.mean[0] == pytest.approx(found.mean[0])
    assert found.p_value < 0.01
    confounds = np.hstack([constant, trait + 0.75 * random.normal(size=(40, 1))])
    adjusted = predict_left_out(subjects, confounds, subjects.prior.present, trait)
    errors = (adjusted.mean - adjusted.actual) ** 2 / adjusted.variance
    assert errors.mean() == pytest.approx(1, abs=0.5)
    classes = (np.eye(2)[random.permutation(40) % 2] for _ in range(5))
    unrelated = [predict_left_out(subjects, constant, subjects.prior.present, c) for c in classes]
    assert np.median([one.p_value for one in unrelated]) > 0.1
    assert np.median([np.abs(one.class_probabilities - 0.5) for one in unrelated]) < 0.1
