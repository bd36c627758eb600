"""The default scheme on subjects with linear models, and on real recordings."""

import re
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from linear_huge import blobs, linear_problem
from running import rows
from scipy.stats import multivariate_normal

import hugedcm
from hugedcm.huge import selection
from hugedcm.huge.collapsed import CollapsedInverter
from hugedcm.huge.inversion import Inverter, Settings
from hugedcm.huge.linearisation import linearise
from hugedcm.huge.restarts import run_each_k, run_restarts
from hugedcm.subgroups.model import GaussianSubjects, Marginal

NOBODY = SimpleNamespace(model=None, ids=())
SETTINGS = Settings("collapsed", shared_starts=1)
KNOWN_NOISE = {"noise_shape": 1e7, "cluster_scale": np.eye(2) * 0.2}


def test_the_linearised_likelihood_of_a_linear_model_is_the_exact_one():
    random = np.random.default_rng(0)
    truth = blobs(random, [[0, 0]], 6)
    model, prior = linear_problem(random, truth, noise_rate=np.full((6, 2), 2.5e6), **KNOWN_NOISE)
    state = Inverter(model, prior, Settings(tolerance=1e-9)).fit_shared().state
    slope, precision, constants = linearise(prior, state.subjects, state.mixture)

    mean, within = np.array([0.7, -0.4]), np.array([[0.5, 0.2], [0.2, 0.3]])
    marginal = Marginal.of(GaussianSubjects(slope, precision, np.zeros((6, 0))), within)
    found = constants + marginal.log_likelihood(np.tile(mean, (6, 1, 1)))[:, 0]
    spread = np.diag([0, 0, 0.09])
    spread[:2, :2] = within
    for n, (design, data) in enumerate(
        zip(model.design.reshape(6, -1, 3), model.data, strict=True)
    ):
        exact = multivariate_normal(
            design @ [*mean, 0.2], design @ spread @ design.T + np.eye(24) / 4
        )
        assert found[n] == pytest.approx(exact.logpdf(data.ravel()), abs=1e-3)


@pytest.fixture(scope="module")
def inverter():
    """Two groups of 12, and two outliers who resemble each other."""
    random = np.random.default_rng(1)
    truth = np.vstack([blobs(random, [[1, 0], [-1, 0]], 12), blobs(random, [[0, 4]], 2)])
    return CollapsedInverter(
        *linear_problem(random, truth, cluster_scale=np.eye(2) * 0.2), SETTINGS
    )


def test_outliers_are_set_aside_and_keep_their_own_estimates(inverter):
    fits = [fit for _, fit in run_each_k(NOBODY, inverter, [1, 2, 3], 2).values()]
    verdict = selection.assessor(fits).verdict(draws=0)
    assert (verdict.answer, verdict.clusters) == ("subgroups", 2)
    two = fits[1]
    assert np.flatnonzero(two.outlying).tolist() == [24, 25]
    assert two.labels[:24].tolist() == [0] * 12 + [1] * 12
    _, lower, upper = two.cluster_intervals()
    assert (np.abs([lower[:, 1], upper[:, 1]]) < 0.3).all()  # The outliers would add 0.6.
    assert (two.posterior.subjects.mean[24:, 1] > 3.3).all()
    assert two.differences[0] > 0.99 > 0.5 > two.differences[1]


def test_a_restart_does_not_depend_on_its_batch(inverter):
    shared = inverter.fit_shared()
    together, _ = run_restarts(NOBODY, inverter, shared, 3, [1, 2])
    assert together == [run_restarts(NOBODY, inverter, shared, 3, [n])[0][0] for n in (1, 2)]


def test_a_split_that_only_the_linearisation_shows_is_not_confirmed(caplog):
    random = np.random.default_rng(2)
    model, prior = linear_problem(random, blobs(random, [[0, 0]], 30), cluster_scale=np.eye(2) / 5)
    inverter = CollapsedInverter(model, prior, SETTINGS)
    shared = inverter.fit_shared()
    known, apart = shared.collapsed, np.outer(np.arange(30) % 2 - 0.5, [3, 0])
    information = (known.precision @ apart[:, :, None])[:, :, 0]
    constants = (
        known.constants - np.vecdot(known.slope + information / 2, apart) + 1.5
    )  # Feigns a better fit.
    misled = replace(known, slope=known.slope + information, constants=constants)
    caplog.set_level("INFO", "hugedcm")
    _, fit = run_restarts(NOBODY, inverter, replace(shared, collapsed=misled), 2, [1])
    lead, again = map(float, re.search(r"lead from (\S+) to (\S+)", caplog.text).groups())
    assert lead > 10 > 0 > again
    assert fit.free_energy < shared.state.free_energy


@pytest.mark.parametrize(
    ("name", "answer"),
    [
        ("moderate", "subgroups"),
        ("few_parameters", "subgroups"),
        ("minority", "subgroups"),
        ("continuum", "continuum"),
        ("outliers", "one_group"),
    ],
)
def test_structure_planted_in_real_recordings_is_told_as_it_is(shared, name, answer):
    folder = shared / "data" / "planted" / name
    quick = {"shared_starts": 1, "restarts": 1, "null_draws": 0}
    fits = hugedcm.fit(folder / "study.yaml", inversion=quick)
    verdict = hugedcm.table(fits, "verdict").iloc[0]
    assert (verdict.answer, verdict.K) == (answer, 2 if answer == "subgroups" else 1)

    people = rows(folder / "participants.tsv")
    _, groups, sizes = np.unique(
        [one["group"] for one in people], return_inverse=True, return_counts=True
    )
    strays = [one["participant_id"] for one, g in zip(people, groups, strict=True) if sizes[g] == 2]
    assert hugedcm.table(fits, "outliers").participant_id.tolist() == strays
    if answer == "subgroups":
        assert abs(np.mean(fits[2].labels == groups) - 0.5) >= 0.43
    if name == "few_parameters":
        planted = {
            row["parameter"] for row in rows(folder / "differences.tsv") if float(row["difference"])
        }
        assert (
            set(hugedcm.table(fits, "differences").nlargest(4, "probability").parameter) == planted
        )
