"""Optimisers and samplers on the HGF, against TAPAS's fits and against integration on a grid."""

from dataclasses import replace

import numpy as np
import pytest
from scalar_hgf import scalar_log_likelihood
from scipy.special import logsumexp
from scipy.stats import norm

from hugedcm.analysis.subjects import fit_each, subject_prior
from hugedcm.core.cohort import Cohort, Subject
from hugedcm.models.hgf.model import HgfModel
from hugedcm.models.hgf.simulation import draw_task, play
from hugedcm.models.hgf.trials import Trials
from hugedcm.models.hgf.variants import VARIANTS
from hugedcm.sampling.tempering import TemperingSettings, temper
from hugedcm.study.subjects import SingleSubject
from hugedcm.subject.fits import SubjectFits
from hugedcm.subject.gpo import fit_gpo

ONLY = np.arange(1)


def cohort_of(model, *people):
    return Cohort(model, tuple(Subject(str(n), (one,)) for n, one in enumerate(people)))


@pytest.mark.parametrize(
    "name", ["default_a", "default_b", "model1", "model4", "model7", "real_model1"]
)
def test_fits_are_the_toolboxs(shared, name):
    known = dict(np.load(shared / f"reference/hgf/fit_{name}.npz"))
    model = HgfModel(str(known.get("model", "standard")), rejects_jumps=True)
    cohort = cohort_of(model, Trials.of(known["u"], known["y"], known.get("c")))
    fit, free = fit_each(cohort, SingleSubject(priors="toolbox")).fits, known["prior_var"] > 0
    assert model.names == tuple(known["names"][free]) and fit.converged[0]
    assert fit.log_joint[0] >= known["logjoint"] - 0.01
    # A log joint within 0.01 of the mode's lies within 0.14 SDs of it.
    sd = np.sqrt(known["covariance"].diagonal())
    np.testing.assert_array_less(np.abs(fit.mean[0] - known["estimate"][free]), 0.14 * sd)
    assert fit.free_energy[0] == pytest.approx(known["lme_laplace"], abs=0.3)
    np.testing.assert_allclose(np.sqrt(fit.covariance[0].diagonal()), sd, rtol=0.1)


@pytest.fixture(scope="module")
def edge():
    """Two parameters with an invalid prior mean, and the posterior on a grid of prior SDs."""
    fixed = {"kappa": 1.0, "theta": 0.5, "mu2_0": 0.0, "mu3_0": 1.0}
    model, random = HgfModel("5", tuple(fixed.items())), np.random.default_rng(0)
    person = play(model.variant, draw_task(random), np.array([-5.0, 1.0]), random)
    cohort = cohort_of(model, person)
    likelihood, prior = model.likelihood(cohort), subject_prior(cohort, SingleSubject())
    assert not likelihood.linearise(ONLY, prior.mean[None]).finite[0]
    axis, width = np.linspace(-5, 5, 201, retstep=True)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    points = prior.parameters(grid)
    heights = -likelihood.squared_error(ONLY.repeat(len(grid)), points)[:, 0] / 2
    return (
        cohort,
        likelihood,
        prior,
        points,
        heights + norm.logpdf(grid).sum(axis=1) + 2 * np.log(width),
    )


def test_optimisers_leave_an_invalid_prior_mean_for_the_mode(edge):
    cohort, likelihood, prior, points, masses = edge
    alone = fit_each(cohort, SingleSubject(extra_starts=0)).fits
    for fit in alone, fit_gpo(likelihood, prior, proposals=3):
        np.testing.assert_allclose(
            fit.mean[0], points[masses.argmax()], atol=0.1
        )  # The grid's step.
        assert fit.converged[0] and np.isfinite(fit.free_energy[0])


def test_tempering_gives_the_evidence_though_most_of_the_prior_is_invalid(edge):
    _, likelihood, prior, points, masses = edge
    found, exact = (
        temper(likelihood, 0, prior, TemperingSettings(4, 16, 200, 400)),
        logsumexp(masses),
    )
    assert found.converged and found.valid_share.log_evidence < np.log(0.5)
    for estimate in found.stepping_stones, found.thermodynamic_integration:
        assert estimate.error < 0.1
        assert estimate.log_evidence == pytest.approx(exact, abs=4 * estimate.error)
    sd = found.draws.std(axis=(0, 1))
    misses = np.abs(found.draws.mean(axis=(0, 1)) - np.exp(masses - exact) @ points)
    np.testing.assert_array_less(misses, 4 * sd / np.sqrt(200))  # Of at least 200 effective draws.


@pytest.mark.parametrize("name", VARIANTS)
def test_nobody_gives_a_nan(name):
    random, model = np.random.default_rng(0), HgfModel(name)
    task = draw_task(random, [(60, 1.0), (10, 0.0), (30, 0.5)])
    answers = np.ones(100), random.integers(2, size=100), task.input, 1 - np.roll(task.input, 1)
    people = [replace(task, response=one.astype(float)) for one in answers]
    cohort = cohort_of(model, *people, Trials.of([1], [0], [0.999]))
    level = fit_each(cohort, SingleSubject(extra_starts=2))
    assert all(np.isfinite(values).all() for values in vars(level.fits).values())
    for table in model.subject_tables(cohort, level.fits.mean).values():
        for column in table.keys() - {"participant_id", "run", "flag", "line", "onset", "duration"}:
            assert np.isfinite(table[column]).all(), column


def test_a_task_longer_than_one_product_of_probabilities_has_the_right_likelihood():
    random, model = np.random.default_rng(1), HgfModel("7")
    task, point = draw_task(random, [(40, 0.9), (40, 0.1)] * 20), np.array([-2.5, 0, 0, -1])
    person = play(model.variant, task, point, random)
    found = model.likelihood(cohort_of(model, person)).squared_error(ONLY, point[None])
    constants = model.variant.constants(point[None])[0][0]
    expected = scalar_log_likelihood(person.input, person.response, person.cue, constants, False)
    assert expected < -745  # Whose exponential is 0.
    assert -found[0, 0] / 2 == pytest.approx(expected, abs=1e-9)


def test_the_mode_with_most_evidence_wins_but_not_a_search_that_stopped_short(edge):
    fit = fit_each(edge[0], SingleSubject(extra_starts=0)).fits

    def attempt(log_joint, free_energy, converged):
        values = {"log_joint": log_joint, "free_energy": free_energy, "converged": converged}
        return replace(fit, **{name: np.array([one]) for name, one in values.items()})

    attempts = [attempt(-5.0, -9.0, True), attempt(-6.0, -4.0, True), attempt(-7.0, -3.0, False)]
    assert SubjectFits.best_of(attempts).log_joint == -5
    assert SubjectFits.best_of(attempts, by_evidence=True).log_joint == -6
