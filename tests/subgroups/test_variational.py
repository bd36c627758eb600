"""The climb of F: it never falls, it ends where F is flat, and it knows no order or units."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal
from subgroups.cohorts import expectations_of, prior_of, search_of, simulate, start_at, subjects_of

from hugedcm.subgroups.finding import cluster
from hugedcm.subgroups.model import GaussianSubjects, Marginal
from hugedcm.subgroups.scaling import Expectations, Standardised
from hugedcm.subgroups.variational import fit_population, resume, sweep

DATA = simulate(0, 24, 3, groups=3, distance=7, trait=2)
LABELS, ONE = np.arange(24) % 3, np.zeros(24, dtype=int)
SCORES = DATA.values / DATA.values.std(axis=0) / np.sqrt(2)
STARTS = {
    "one group": start_at(ONE, 3),
    "three clusters": start_at(LABELS, 3),
    "two traits": start_at(ONE, 3, SCORES[:, :2]),
    "a skewed trait": start_at(ONE, 3, SCORES[:, :1], skew=0.6),
    "clusters and a trait": start_at(LABELS, 3, SCORES[:, :1]),
}


@pytest.fixture(scope="module", params=STARTS)
def climb(request):
    """The subjects, their prior, and the fits of a climb that is resumed again and again."""
    subjects = subjects_of(DATA, np.random.default_rng(1).normal(size=(24, 1)))
    prior = prior_of(DATA, shared_effects=request.param != "three clusters")
    fits = [fit_population(subjects, prior, STARTS[request.param], to_beat=np.inf)]
    while len(fits) < 3 or (len(fits) < 400 and fits[-1].free_energy > fits[-2].free_energy + 1e-7):
        marginal = Marginal.of(subjects, fits[-1].within)
        fits.append(resume(subjects, prior, fits[-1], marginal, to_beat=np.inf))
    return subjects, prior, fits


def test_f_never_falls(climb):
    gains = np.diff([fit.free_energy for fit in climb[2]])
    assert gains.min() > -1e-9
    assert gains.sum() > 0


def test_the_steps_of_sigma_end_where_finite_differences_of_f_vanish(climb):
    subjects, prior, (*_, fit) = climb
    root = np.linalg.cholesky(fit.within)

    def slope(row, column, at):
        step = np.outer(root[:, row], root[:, column])
        ends = [at + sign * 1e-4 * (step + step.T) for sign in (1, -1)]
        up, down = (sweep(prior, replace(fit, within=w), Marginal.of(subjects, w)) for w in ends)
        return (up.free_energy - down.free_energy) / 2e-4

    assert max(abs(slope(*entry, fit.within)) for entry in np.transpose(np.tril_indices(3))) < 0.02
    assert slope(0, 0, 1.2 * fit.within) < -0.2


def test_the_mean_and_effects_are_those_of_a_regression_given_sigma():
    covariates = np.random.default_rng(2).normal(size=(24, 2))
    fit = fit_population(subjects_of(DATA, covariates), prior_of(DATA), STARTS["one group"])
    design = np.kron(np.column_stack([np.ones(24), covariates]), np.eye(3))
    noise = np.einsum("nm,nab->namb", np.eye(24), DATA.noises[DATA.classes] + fit.within)
    shared = np.repeat([DATA.mean_variance, 1, 1], 3)[:, None] * design.T
    exact = shared @ np.linalg.solve(design @ shared + noise.reshape(72, 72), DATA.values.ravel())
    assert_allclose(fit.coefficients.ravel(), exact, atol=1e-9)


def test_f_is_the_gaussian_evidence_when_the_prior_holds_sigma_to_a_multiple_of_the_identity():
    """All that then remains of Sigma is the density of ln s."""
    data = simulate(4, 12, 2)
    subjects, prior = subjects_of(data), replace(prior_of(data), dof=1e6)
    fit = fit_population(subjects, prior, start_at(ONE[:12], 2))
    scale, noises = fit.within.trace() / 2, data.noises[data.classes]
    spread = np.einsum("nm,nab->namb", np.eye(12), noises + scale * np.eye(2)).reshape(24, 24)
    spread += np.kron(np.ones((12, 12)), data.mean_variance * np.eye(2))
    exact = multivariate_normal(cov=spread).logpdf(data.values.ravel()) + np.log(4 * scale**2)
    exact -= 2 * scale + sum(
        multivariate_normal(cov=noise).logpdf(own)
        for own, noise in zip(data.values, noises, strict=True)
    )
    assert fit.free_energy == pytest.approx(exact, abs=0.01)


def free_energies(subjects, expected):
    scaled = Standardised.of(subjects, expected)
    fits = scaled.search.one_group, scaled.search.continuum, *map(scaled.search.best, (2, 3))
    return np.array([fit.free_energy + scaled.constant for fit in fits])


def test_the_order_of_the_subjects_does_not_matter():
    subjects, expected = subjects_of(DATA), expectations_of(DATA)
    shuffled = subjects[np.random.default_rng(3).permutation(24)]
    assert_allclose(free_energies(shuffled, expected), free_energies(subjects, expected), atol=1e-6)


def test_the_units_and_origin_of_the_parameters_do_not_matter():
    subjects, expected = subjects_of(DATA), expectations_of(DATA)
    unit = np.array([1e-6, 1.0, 1e6])
    origin, precision = 5 * unit, subjects.precision / np.outer(unit, unit)
    moved = GaussianSubjects(
        subjects.slope / unit + precision @ origin, precision, subjects.covariates
    )
    theirs = Expectations(origin, np.diag(4 * unit**2), unit**2, expected.dof, unit**2)
    assert np.ptp(free_energies(moved, theirs) - free_energies(subjects, expected)) < 1e-6


def test_the_prior_of_the_mean_counts_once():
    """Where the data say next to nothing, the mean keeps the SD of its prior."""
    data = simulate(5, 8, 1, noise=(300.0,))
    fits, _ = cluster(subjects_of(data), expectations_of(data), [1], 1, 0)
    assert fits[1].summary.coefficient_sd.item() == pytest.approx(2.0, rel=0.01)


def test_the_search_finds_four_groups_in_a_row():
    """Its F is at least that of a fit which starts at the truth."""
    data, labels = simulate(6, 60, 3, noise=(0.25,)), np.arange(60) % 4
    search = search_of(replace(data, values=data.values + 8 * (labels[:, None] - 1.5)))
    assert search.best(4).free_energy > search.fit(start_at(labels, 3)).free_energy - 1
