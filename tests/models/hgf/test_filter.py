"""The kernel against TAPAS's results, a scalar filter, exact arithmetic and differences."""

from dataclasses import replace
from decimal import Decimal, localcontext

import numpy as np
import pytest
from scalar_hgf import scalar_log_likelihood

from hugedcm.models.hgf.likelihood import ChoiceLikelihood
from hugedcm.models.hgf.priors import prior_moments
from hugedcm.models.hgf.simulation import draw_parameters, draw_task, play
from hugedcm.models.hgf.trajectories import choice_quality, trajectories, trial_table
from hugedcm.models.hgf.trials import Trials
from hugedcm.models.hgf.variants import VARIANTS, Variant

ONLY = np.arange(1)


def log_likelihoods(likelihood, subjects, points):
    return -likelihood.squared_error(subjects, points)[:, 0] / 2


def players(variant, count=6, seed=0):
    """People with different numbers of trials, some without input or response, and valid points."""
    random, (mean, variance) = np.random.default_rng(seed), prior_moments(variant, "default")
    tasks = [draw_task(random, [(20 + 7 * n, 0.8), (30, 0.2)]) for n in range(count)]
    for task in tasks:
        task.input[random.integers(len(task), size=3)] = np.nan
        task.response[random.integers(len(task), size=3)] = np.nan
    likelihood, sd = ChoiceLikelihood(variant, tasks), np.sqrt(variance).clip(max=2) / 2
    points = np.array([draw_parameters(likelihood, n, mean, sd, random) for n in range(count)])
    return [play(variant, *pair, random) for pair in zip(tasks, points, strict=True)], points


@pytest.mark.parametrize("case", range(16))
def test_trajectories_and_their_validity_are_the_toolboxs(shared, case):
    known = np.load(shared / "reference/hgf/trajectories.npz")
    constants = dict(zip(known["names"], known["parameters"][case], strict=True)) | {"zeta": 1.0}
    point, trials = (
        np.array([constants.pop("omega")]),
        Trials.of(known["u"][case], known["y"][case]),
    )
    variant, status = Variant("case", ("omega",), constants), known["status"][case]
    for reject_jumps, is_valid in (True, status == 0), (False, status != 1):
        likelihood = ChoiceLikelihood(variant, [trials], reject_jumps)
        assert np.isfinite(log_likelihoods(likelihood, ONLY, point[None])[0]) == is_valid
        assert likelihood.linearise(ONLY, point[None]).finite[0] == is_valid
    if status:
        return
    found, seen = trajectories(variant, trials, point), ~np.isnan(trials.input)
    for name in (one for one in found if one.startswith(("mu", "sigma"))):
        [level] = filter(str.isdigit, name)
        expected = known[name.replace(level, "")][case, :, int(level) - 1]
        rows = seen if "hat" in name else slice(None)
        np.testing.assert_allclose(found[name][rows], expected[rows], rtol=0, atol=1e-9)
    sigma, sigma_hat, step = (
        known["sigma"][case],
        known["sigma_hat"][case],
        (known["mu"] - known["mu_hat"])[case],
    )
    delta2 = (sigma[:, 1] + step[:, 1] ** 2) / sigma_hat[:, 1] - 1
    epsilon3 = sigma[:, 2] / sigma_hat[:, 1] * delta2
    np.testing.assert_allclose(found["epsilon3"][seen], epsilon3[seen], rtol=0, atol=1e-9)
    noisy = replace(variant.fixing({"beta": 1.0}), noise_from_volatility=True)
    for own, name in (variant, "logp"), (noisy, "logp_volatility"):
        each = trajectories(own, trials, point)["log_likelihood"]
        np.testing.assert_allclose(each, known[name][case], rtol=0, atol=1e-9)
        total = log_likelihoods(ChoiceLikelihood(own, [trials]), ONLY, point[None])[0]
        assert total == pytest.approx(np.nansum(known[name][case]), abs=1e-9)


@pytest.mark.parametrize("number", range(1, 10))
def test_the_nine_models_have_the_toolboxs_likelihoods_and_priors(shared, number):
    known, variant = np.load(shared / "reference/hgf/nine_models.npz"), Variant.named(number)
    free = known["prior_var"][number - 1] > 0
    assert variant.parameters == tuple(known["names"][free])
    expected = [known[name][number - 1, free] for name in ("prior_mean", "prior_var")]
    np.testing.assert_allclose(prior_moments(variant, "toolbox"), expected)

    people = list(map(Trials.of, known["u"], known["y"], known["c"]))
    points, expected = known["x"][:, number - 1, free], known["loglik"][:, number - 1]
    found = log_likelihoods(ChoiceLikelihood(variant, people, True), np.arange(16), points)
    compared = ~np.isnan(expected)  # The next test has the one case that TAPAS loses to rounding.
    np.testing.assert_allclose(found[compared], expected[compared], rtol=0, atol=1e-9)


def test_a_belief_that_rounds_to_certainty_has_the_likelihood_of_exact_arithmetic(shared):
    known = np.load(shared / "reference/hgf/nine_models.npz")
    trials, point = Trials.of(known["u"][1], known["y"][1]), known["x"][1, 1, :5]
    assert trajectories(Variant.named(2), trials, point)["mu1_hat"].max() == 1

    def s(x):
        return 1 / (1 + (-x).exp())

    with localcontext(prec=60):
        kappa, omega, theta, mu2, mu3 = map(Decimal, point)
        kappa, theta, sigma2, sigma3, total = s(kappa), s(theta), 1, 1, 0
        for u, y in zip(map(Decimal, trials.input), map(Decimal, trials.response), strict=True):
            total += 0 if y.is_nan() else s((2 * y - 1) * (-mu3).exp() * mu2).ln()
            m, v = s(mu2), (kappa * mu3 + omega).exp()
            p, w = 1 / (sigma2 + v), v / (sigma2 + v)
            sigma2 = 1 / (p + m * (1 - m))
            mu2, delta = mu2 + sigma2 * (u - m), (sigma2 + (sigma2 * (u - m)) ** 2) * p - 1
            sigma3 = 1 / (1 / (sigma3 + theta) + kappa**2 / 2 * w * (w + (2 * w - 1) * delta))
            mu3 += sigma3 * kappa / 2 * w * delta
    found = log_likelihoods(ChoiceLikelihood(Variant.named(2), [trials]), ONLY, point[None])
    assert found[0] == pytest.approx(float(total), abs=1e-9)


@pytest.mark.parametrize("name", VARIANTS)
def test_likelihood_score_and_information_follow_from_a_scalar_filter_and_differences(name):
    variant = Variant.named(name)
    people, points = players(variant)
    likelihood, everyone = ChoiceLikelihood(variant, people), np.arange(len(people))
    found, steps = likelihood.linearise(everyone, points), 1e-5 * np.eye(points.shape[1])

    def scalar(trials, point):
        constants = variant.constants(point[None])[0][0]
        task = trials.input, trials.response, trials.cue
        return scalar_log_likelihood(*task, constants, variant.noise_from_volatility)

    def chance(trials, point):
        return trajectories(variant, trials, point)["p_response_1"][trials.scored]

    for n, (trials, point) in enumerate(zip(people, points, strict=True)):
        assert -found.squared_error[n, 0] / 2 == pytest.approx(scalar(trials, point), abs=1e-9)
        score = [(scalar(trials, point + h) - scalar(trials, point - h)) / 2e-5 for h in steps]
        np.testing.assert_allclose(found.cross[n, 0], score, rtol=1e-6, atol=1e-6)
        slopes = np.array([chance(trials, point + h) - chance(trials, point - h) for h in steps])
        p = chance(trials, point)
        information = slopes / (p * (1 - p)) @ slopes.T / 2e-5**2
        np.testing.assert_allclose(found.gram[n, 0], information, rtol=1e-5, atol=1e-5)


def test_a_result_does_not_depend_on_who_shares_the_lanes():
    people, points = players(variant := Variant.named(4), count=7)
    points[2] = 9  # Invalid.
    order = np.array([6, 2, 2, 0, 5, 1, 3, 3, 4])
    together = ChoiceLikelihood(variant, people).linearise(order, points[order])
    assert together.finite.tolist() == (order != 2).tolist()
    for row, n in enumerate(order):
        alone = ChoiceLikelihood(variant, [people[n]]).linearise(ONLY, points[[n]])
        for name, values in vars(alone).items():
            np.testing.assert_array_equal(getattr(together, name)[row], values[0])


@pytest.mark.parametrize("name", ["1", "4", "standard"])
def test_no_parameters_give_a_nan(name):
    people, points = players(variant := Variant.named(name), count=1)
    random = np.random.default_rng(0)
    wild = random.standard_normal((2000, points.shape[1])) * 10 ** random.uniform(0, 3, (2000, 1))
    wild[:3, 0] = np.nan, np.inf, -np.inf
    found = ChoiceLikelihood(variant, people).linearise(np.zeros(2000, dtype=int), wild)
    assert 0 < found.finite.sum() < 2000
    assert (found.squared_error >= 0).all()
    assert np.isfinite(found.gram).all() and np.isfinite(found.cross).all()


def test_sessions_are_independent_where_beliefs_reset_and_one_sequence_where_they_do_not():
    (first, second), (point, _) = players(variant := Variant.named(7), count=2)
    carried = replace(second, resets=np.zeros(len(second), dtype=bool))
    people = [first, second, Trials.joined([first, second]), Trials.joined([first, carried])]
    found = ChoiceLikelihood(variant, people).linearise(np.arange(4), np.tile(point, (4, 1)))
    for values in vars(found).values():
        np.testing.assert_allclose(values[2], values[0] + values[1], rtol=1e-12)
    whole = people[3].input, people[3].response, people[3].cue
    expected = scalar_log_likelihood(*whole, variant.constants(point[None])[0][0], False)
    assert -found.squared_error[3, 0] / 2 == pytest.approx(expected, abs=1e-9)
    table = trial_table(variant, [first, second], point)
    for name, values in trajectories(variant, second, point).items():
        np.testing.assert_array_equal(table[name][len(first) :], values)
    assert table["trial"][len(first) - 1 : len(first) + 1].tolist() == [len(first), 1]


def test_a_long_task_is_valid_without_volatility_under_the_toolboxs_test_for_jumps():
    task = draw_task(np.random.default_rng(0), [(50, 0.8), (50, 0.2)] * 10)
    likelihood = ChoiceLikelihood(Variant.named(8), [task], reject_jumps=True)
    assert likelihood.linearise(ONLY, np.array([[-2.0, 0.0, 1.0]])).finite[0]


def test_prediction_errors_are_the_steps_of_the_beliefs():
    [trials], [point] = players(variant := Variant.named(1), count=1)
    found, seen = trajectories(variant, trials, point), ~np.isnan(trials.input)
    for name in "delta1", "delta2", "epsilon2", "epsilon3", "learning_rate", "surprise":
        assert (np.isnan(found[name]) == ~seen).all()
    at, u = {name: values[seen] for name, values in found.items()}, trials.input[seen]
    m, step = at["mu1_hat"], at["mu2"] - at["mu2_hat"]
    kappa, w = 1 / (1 + np.exp(-point[0])), 1 - np.r_[1, at["sigma2"][:-1]] / at["sigma2_hat"]
    expected = {
        "delta1": u - m,
        "epsilon2": step,
        "delta2": (at["sigma2"] + step**2) / at["sigma2_hat"] - 1,
        "mu3": at["mu3_hat"] + at["sigma3"] * kappa / 2 * w * at["delta2"],
        "learning_rate": (1 / (1 + np.exp(-at["mu2"])) - m) / (u - m),
        "surprise": -np.log(np.where(u == 1, m, 1 - m)),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(at[name], values, atol=1e-12)


def test_simulated_choices_have_a_mean_score_of_zero_and_the_information_as_its_variance():
    variant, random = Variant.named(1), np.random.default_rng(1)
    task, point = draw_task(random), np.array([0, -2.5, 0, 0, -1, 0.5])
    people = [play(variant, task, point, random) for _ in range(400)]
    found = ChoiceLikelihood(variant, people).linearise(np.arange(400), np.tile(point, (400, 1)))
    scores = found.cross[:, 0] / np.sqrt(found.gram[0, 0].diagonal())
    assert np.abs(scores.mean(axis=0)).max() < 4 / np.sqrt(400)
    assert np.abs(scores.var(axis=0) - 1).max() < 4 * np.sqrt(2 / 400)


def test_quality_of_a_model_that_follows_the_cue():
    trials = Trials.of(np.ones(4), np.array([1, 0, 0, np.nan]), np.array([0.8, 0.4, 0.7, 0.5]))
    found = choice_quality(Variant.named(9), trials, np.array([-2.0, 0.0, 0.0]))
    assert found == pytest.approx(
        {
            "explained_variance": 1 - (0.04 + 0.16 + 0.49) / 3 / (2 / 9),
            "accuracy": 2 / 3,
            "log_likelihood": np.log(0.8 * 0.6 * 0.3),
            "trials": 3,
        }
    )
