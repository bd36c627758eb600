import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from subgroups.test_blocks import measured

from hugedcm.group.block_peb import fit_block_peb, predict_left_out
from hugedcm.group.block_people import RepeatedSubjects
from hugedcm.group.people import Persons

# Out of order, with one, two and three recordings.
PERSONS = Persons.of(list("abacbdadef"), 10)


def test_a_block_is_one_mixed_regression_on_all_recordings():
    random = np.random.default_rng(0)
    alone, variances = measured(random.normal(size=(10, 1, 3)), random), random.uniform(0.1, 1, 6)
    marginal = RepeatedSubjects(alone.likelihoods, alone.prior, PERSONS).marginal(0, variances)
    noise = block_diag(*(np.linalg.inv(one.matrices[0]) for one in alone.likelihoods))
    estimates = noise @ np.ravel([one.slope for one in alone.likelihoods])
    levels = np.eye(10), PERSONS.person[:, None] == PERSONS.person
    parts = np.array([np.kron(level, np.diag(one)) for one in np.eye(3) for level in levels])
    spread = np.tensordot(variances, parts, 1)
    weights = np.linalg.inv(spread + noise)

    design, expected = random.normal(size=(10, 2)), random.normal(size=(10, 3))
    slope, precision = marginal.normal_equations(design)
    columns = np.kron(design, np.eye(3))
    assert_allclose(slope, columns.T @ weights @ estimates)
    assert_allclose(precision, columns.T @ weights @ columns, atol=1e-12)

    scores, (means, doubts) = (
        weights @ (estimates - expected.ravel()),
        marginal.posteriors(expected),
    )
    assert_allclose(means.ravel(), expected.ravel() + spread @ scores)
    assert_allclose(doubts.ravel(), np.diag(spread - spread @ weights @ spread))

    gradient, curvature = marginal.variance_derivatives(marginal.scores(expected), design[:, :0])
    weighted = weights @ parts
    assert_allclose(2 * gradient, scores @ parts @ scores - np.einsum("aii->a", weighted))
    assert_allclose(2 * curvature, np.einsum("aij,bji->ab", weighted, weighted))


def crossover(random, people, effect=0.0):
    """Four recordings a person. The design has a drug within people and a trait between them."""
    person = np.arange(4 * people) // 4
    design = np.column_stack([person >= 0, np.arange(len(person)) % 2 - 0.5, person % 2 - 0.5])
    parameters = random.normal(0, 0.4, (people, 400))[person]
    parameters += random.normal(0, 0.1, parameters.shape)
    parameters[:, :5] += effect * design[:, 1:2]
    subjects = measured(parameters.reshape(-1, 40, 10), random, rows=400)
    return subjects, design, Persons.of(person, len(person))


def test_both_kinds_of_covariate_have_intervals_of_the_right_width():
    """Taken as independent, the one within people is too wide, and the one between too narrow."""
    subjects, design, persons = crossover(np.random.default_rng(1), 8)
    paired, independent = (
        fit_block_peb(subjects, design, np.zeros(3, bool), one) for one in (persons, None)
    )
    right, wrong = (
        np.std(one.effects.mean / one.effects.variance**0.5, axis=1)[1:]
        for one in (paired, independent)
    )
    # The SD of 400 standard normal scores is within 0.11 of 1, at three standard errors.
    assert_allclose(right, 1, atol=0.11)
    assert wrong[0] < 0.5 and wrong[1] > 1.5
    assert np.median(paired.person_sd) == pytest.approx(0.4, rel=0.1)
    assert np.median(paired.between_sd**2 - paired.person_sd**2) == pytest.approx(0.01, rel=0.2)


def test_an_effect_within_people_is_found_though_people_differ_by_more():
    subjects, design, persons = crossover(np.random.default_rng(2), 8, effect=0.3)
    found = fit_block_peb(subjects, design, np.array([False, True, False]), persons).effects
    assert np.flatnonzero(found.probability[1] > 0.95).tolist() == [0, 1, 2, 3, 4]


def test_a_persons_trait_is_not_predicted_from_their_other_recordings():
    subjects, design, persons = crossover(random := np.random.default_rng(3), 10)
    given, trait = (subjects, design[:, :1], subjects.prior.present), random.normal(size=(10, 1))
    trait, first = trait[persons.person], persons.person == 0
    assert predict_left_out(*given, trait).p_value == 0.001
    found = predict_left_out(*given, trait, persons=persons)
    assert found.p_value > 0.01
    assert np.mean((found.mean - trait) ** 2 / found.variance) == pytest.approx(1, abs=0.5)
    moved = predict_left_out(*given, trait + 9 * first[:, None], persons=persons)
    assert_allclose(moved.mean[first], found.mean[first], atol=1e-6)
    assert_allclose(found.baseline[first], trait[~first].mean())
