from types import SimpleNamespace

import numpy as np
import pytest
from linear_cohort import linear_cohort, regress
from numpy.testing import assert_allclose
from scipy.linalg import block_diag

from hugedcm.analysis.known_groups.prediction import correlation_test
from hugedcm.group import fit_peb
from hugedcm.group.gaussian import Gaussian, likelihood_of
from hugedcm.group.hierarchy import build_hierarchy, condition, derivatives, log_joint
from hugedcm.group.people import Persons
from hugedcm.group.prediction import leave_one_out, predict_covariate

# Out of order, with one, two and three recordings.
PEOPLE = np.array(list("abacbdadef"))
SAME_PERSON = PEOPLE[:, None] == PEOPLE


def recordings_covariance(peb):
    own = peb.between_covariance - peb.person_covariance
    return np.kron(SAME_PERSON, peb.person_covariance) + np.kron(np.eye(len(PEOPLE)), own)


@pytest.mark.parametrize("components", ["single", "all"])
def test_effects_and_recordings_are_those_of_one_mixed_regression_on_all_the_data(components):
    cohort = linear_cohort(correlated=True)
    peb = fit_peb(*cohort.arguments(), components, people=PEOPLE)
    regressors, spread = block_diag(*cohort.regressors), recordings_covariance(peb)
    noise = regressors @ spread @ regressors.T + np.eye(len(regressors))
    design = np.kron(cohort.design, np.eye(4))
    effects, _ = regress(cohort.effect_prior(), regressors @ design, cohort.data.ravel(), noise)
    assert_allclose(peb.posterior.mean, effects.mean, atol=1e-9)
    assert_allclose(peb.posterior.covariance, effects.covariance, atol=1e-9)

    each, _ = regress(Gaussian(design @ effects.mean, spread), regressors, cohort.data.ravel())
    assert_allclose(peb.subjects.mean.ravel(), each.mean, atol=1e-9)
    assert_allclose(peb.subjects.sd.ravel(), each.sd, atol=1e-9)


def test_derivatives_match_central_differences():
    cohort = linear_cohort(correlated=True)
    likelihood = likelihood_of(cohort.prior, cohort.fits()[0])
    persons = Persons.of(PEOPLE, len(PEOPLE))
    model = build_hierarchy(
        likelihood, cohort.prior, cohort.design, np.array([0, 1, 1, 0]), persons
    )

    def at(function, point):
        return function(model, condition(model, point[12:]), point[:12])

    point, shifts = np.random.default_rng(1).normal(0, 0.1, 16), 1e-5 * np.eye(16)
    gradient, curvature = at(derivatives, point)
    slopes = [at(log_joint, point + x) - at(log_joint, point - x) for x in shifts]
    bends = [at(derivatives, point + x)[0] - at(derivatives, point - x)[0] for x in shifts]
    assert_allclose(gradient, np.array(slopes) / 2e-5, rtol=1e-7, atol=1e-6)
    assert_allclose(curvature, -np.array(bends) / 2e-5, rtol=1e-7, atol=1e-6)


def test_people_with_one_recording_each_are_independent_subjects():
    arguments = linear_cohort().arguments()
    assert fit_peb(*arguments, people=range(10)).free_energy == fit_peb(*arguments).free_energy


def test_without_effects_both_kinds_of_covariate_have_intervals_of_the_right_width():
    """Taken as independent, the one within people is too wide, and the one between too narrow."""
    random, people = np.random.default_rng(5), np.arange(96) // 4
    design = np.column_stack([np.ones(96), np.arange(96) % 2 - 0.5, people % 2 - 0.5])
    covariances, scores = np.tile(1e-3 * np.eye(20), (96, 1, 1)), {True: [], False: []}
    for _ in range(10):
        means = random.normal(0, 0.4, (24, 20))[people] + random.normal(0, 0.15, (96, 20))
        for paired, found in scores.items():
            given = people if paired else None
            peb = fit_peb(means, covariances, np.zeros(20), np.eye(20), design, people=given)
            found.append((peb.effects / peb.effect_sd)[:, 1:])
    paired, independent = (np.std(scores[key], axis=(0, 1)) for key in (True, False))
    # The SD of 200 standard normal scores is within 0.15 of 1, at three standard errors.
    assert_allclose(paired, 1, atol=0.15)
    assert independent[0] < 0.5 and independent[1] > 1.5


def test_prediction_has_seen_no_recording_of_the_person():
    means, covariances, *prior, design = linear_cohort().arguments()
    own = PEOPLE == "a"
    peb = fit_peb(means[~own], covariances[~own], *prior, design[~own], people=PEOPLE[~own])
    alone = predict_covariate(peb, means[own], covariances[own], design[own])
    folds = leave_one_out(means, covariances, *prior, design, people=PEOPLE).predicted
    assert_allclose(folds.mean[own], alone.mean, atol=1e-9)
    assert_allclose(folds.variance[own], alone.variance, atol=1e-9)


def test_the_paired_p_value_of_a_prediction_is_calibrated():
    """The folds of a linear predictor, in which each person's difference meets the others' mean."""
    persons, drug = Persons.of(np.arange(36) // 2, 36), np.arange(36) % 2 - 0.5
    found = []
    for differences in np.random.default_rng(0).normal(size=(1000, 18, 16)):
        scores = np.sum(differences * (differences.sum(axis=0) - differences), axis=1)
        folds = SimpleNamespace(
            actual=drug, predicted=SimpleNamespace(mean=scores.repeat(2) * drug)
        )
        found.append(correlation_test(persons, folds)[1])
    # Three standard errors. Without the allowance for the folds' overlap, the share is 0.1.
    assert np.mean(np.less(found, 0.05)) == pytest.approx(0.05, abs=0.021)


def test_shuffles_keep_what_belongs_to_a_person_together():
    persons, random = Persons.of(PEOPLE, len(PEOPLE)), np.random.default_rng(0)
    trait, visit = persons.person * 10.0, persons.turn + 0.0
    traits, visits = (
        np.array([persons.shuffled(x, random) for _ in range(30)]) for x in (trait, visit)
    )
    assert all(((one[:, None] == one) == SAME_PERSON).all() for one in traits)
    assert all(sorted(one[rows]) == list(visit[rows]) for one in visits for rows in persons.rows)
    assert len(set(traits[:, 0])) > 3 and len(set(visits[:, 0])) == 3
