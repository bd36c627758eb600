"""A model from outside the package, through every kind of inference, against closed forms."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from linear_cohort import LinearCohort, regress
from regression_model import Observations, RegressionLikelihood, RegressionModel
from report.jobs import plan_for, run_figures, run_inversion, run_report
from running import REPOSITORY, rows, write_study
from scipy.linalg import block_diag

import hugedcm
from hugedcm.analysis.inversion import fit_all
from hugedcm.analysis.known_groups.setting import load_analysis, run_analysis
from hugedcm.analysis.subjects import fit_each, fit_subjects, subject_prior
from hugedcm.checks.repeating import FinishedStudy, networks
from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.likelihood import BlockLikelihood, Likelihood, Statistics
from hugedcm.group.gaussian import Gaussian
from hugedcm.io.stored.cohort import save_cohort
from hugedcm.sampling.tempering import TemperingSettings, temper
from hugedcm.study.reading import read_study
from hugedcm.study.subjects import SingleSubject

COUNT, GROUPS = 24, np.repeat([0, 1], [14, 10])
PRIOR = Gaussian(np.zeros(2), np.eye(2))
# A search stops within 1e-6 nats, which is 0.0014 posterior SDs, and these are under 1.
PRECISION = 1.5e-3


@pytest.fixture(scope="module")
def data():
    """Simulated: the groups' first slopes lie 2 apart."""
    random = np.random.default_rng(0)
    slopes = np.outer(2.0 * GROUPS - 1, [1, 0]) + random.normal(0, 0.15, (COUNT, 2))
    x = random.normal(size=(COUNT, 40, 2))
    y = np.einsum("nop,np->no", x, slopes) + random.normal(size=(COUNT, 40))
    return LinearCohort(PRIOR, np.column_stack([np.ones(COUNT), GROUPS - GROUPS.mean()]), x, y)


@pytest.fixture(scope="module")
def file(data, tmp_path_factory):
    folder, x = tmp_path_factory.mktemp("regression"), data.regressors.reshape(-1, 2)
    ids = np.repeat([f"s{n}" for n in range(COUNT)], 40)
    table = pd.DataFrame(
        {"participant_id": ids, "a": x[:, 0], "b": x[:, 1], "y": data.data.ravel()}
    )
    table.to_csv(folder / "data.tsv", sep="\t", index=False)
    study = {"subject_model": "regression", "data": {"table": "data.tsv"}}
    inversion = {"clusters": [1, 2], "restarts": 2, "null_draws": 19}
    return write_study(
        folder / "study.yaml", study, model={"predictors": ["a", "b"]}, inversion=inversion
    )


def test_the_manual_shows_this_model_and_it_is_short():
    source = (REPOSITORY / "tests" / "regression_model.py").read_text()
    assert len(source.splitlines()) < 80
    assert "tests/regression_model.py" in (REPOSITORY / "docs" / "contributing.md").read_text()


@pytest.mark.parametrize("optimiser", ["laplace", "gpo"])
def test_fits_of_single_subjects_are_bayesian_regressions(data, file, optimiser):
    cohort, count = hugedcm.load(file), COUNT if optimiser == "laplace" else 1
    some = replace(cohort, subjects=cohort.subjects[:count])
    fits, (exact, evidence) = fit_each(some, SingleSubject(optimiser=optimiser)).fits, data.fits()
    np.testing.assert_allclose(fits.mean, exact.mean[:count], atol=PRECISION)
    np.testing.assert_allclose(fits.covariance, exact.covariance[:count], atol=1e-12)
    np.testing.assert_allclose(fits.free_energy, evidence[:count], atol=2e-6)


def test_tempering_gives_the_evidence(data, file):
    cohort = hugedcm.load(file)
    prior, settings = subject_prior(cohort, SingleSubject()), TemperingSettings(2, 12, 100, 300)
    found = temper(cohort.model.likelihood(cohort), 0, prior, settings).stepping_stones
    assert abs(found.log_evidence - data.fits()[1][0]) < 4 * found.error < 1


def test_subgroups_are_found_stored_reported_and_predicted(data, file):
    plan = plan_for(file.parent / "results", file)
    folder = run_inversion(plan, "study")
    assert [(row["answer"], row["K"]) for row in rows(folder / "verdict.tsv")] == [
        ("subgroups", "2")
    ]
    fit, cohort = hugedcm.load(folder)[2], hugedcm.load(folder / "cohort.npz")
    assert fit.labels.tolist() == GROUPS.tolist()
    assert hugedcm.predict(fit, cohort).cluster.tolist() == (GROUPS + 1).tolist()
    # Given its cluster, each subject's posterior is a Bayesian regression under that cluster.
    clusters = fit.posterior.mixture.clusters
    for n, k in enumerate(GROUPS):
        own = Gaussian(fit.assignments[n] @ clusters.mean, np.linalg.inv(clusters.precision[k]))
        exact, _ = regress(own, data.regressors[n], data.data[n])
        np.testing.assert_allclose(fit.means[n], exact.mean, atol=1e-6)
        np.testing.assert_allclose(fit.sds[n], exact.sd, atol=1e-6)
    run_figures(plan, "study")
    page = run_report(plan, "study").read_text()
    assert "The clearest is the effect of a" in page and "We regressed y on x." in page
    assert not any(word in page.partition("<body>")[2] for word in (" region", " BOLD", " scan"))


def test_two_stages_find_the_spread_within_a_cluster_that_joint_inversion_does(file, monkeypatch):
    joint = hugedcm.fit(file, inversion={"clusters": [2]})[2]
    monkeypatch.setattr(RegressionModel, "is_two_stage", True)
    staged = hugedcm.fit(file, inversion={"clusters": [2]})[2]
    assert type(staged) is not type(joint)
    # The likelihoods are Gaussian, so both solve one problem. The inverse of the expected
    # precision would be 3 / 37 smaller; the fits' tolerance leaves a fraction of that.
    np.testing.assert_allclose(np.trace(staged.within[0]), np.trace(joint.within[0]), rtol=0.02)


@pytest.mark.parametrize("scheme", ["ascent", "published"])
def test_one_cluster_of_known_spread_has_the_means_of_one_big_regression(data, file, scheme):
    priors = {"degrees_of_freedom": 1e8, "cluster_variance": 0.5, "cluster_strength": 0.5}
    inversion = {"clusters": [1], "scheme": scheme, "tolerance": 1e-9}
    fit = hugedcm.fit(file, priors=priors, inversion=inversion)[1]
    exact, evidence = replace(data, design=data.design[:, :1]).regress_effects(np.eye(2) / 2)
    np.testing.assert_allclose(fit.coefficients[0, 0], exact.mean, atol=1e-4)
    # F falls short by the divergence of the factorised posterior, which for Gaussians is this.
    blocks = data.regressors.mT @ data.regressors + 2 * np.eye(2)
    alone = (1 + 2 * COUNT) * np.eye(2)
    together = alone - 4 * np.linalg.inv(blocks).sum(axis=0)
    gap = np.log(np.linalg.det(alone) / np.linalg.det(together)) / 2
    assert fit.free_energy == pytest.approx(evidence - gap, abs=1e-3)


@dataclass(frozen=True)
class OffAtOne(RegressionModel):
    kind = "off_at_one"

    @property
    def parameters(self):
        return tuple(replace(one, off=1.0) for one in super().parameters)


@pytest.mark.parametrize("model", [RegressionModel, OffAtOne])
def test_peb_is_one_big_regression_and_reduction_fixes_the_value_for_off(
    data, file, tmp_path, model
):
    subjects = hugedcm.load(file).subjects
    known = (replace(one, traits={"g": float(g)}) for one, g in zip(subjects, GROUPS, strict=True))
    save_cohort(cohort := tmp_path / "cohort.npz", Cohort(own := model(("a", "b")), tuple(known)))
    fit_subjects(cohort, "{}", 1, tmp_path, None)
    group = '{"covariates": ["g"], "models": {"full": {}, "no b": {"without": ["slope[b]"]}}}'
    settings = f'{{"file": "study.yaml", "group": {group}}}'
    analysis = load_analysis(settings, cohort, tmp_path / "posterior.npz", tmp_path, None)
    run_analysis("effects", analysis)
    effects = pd.read_csv(tmp_path / "effects.tsv", sep="\t").query("estimate == 'full'")
    exact, _ = data.regress_effects(analysis.peb.between_covariance)
    np.testing.assert_allclose(effects["mean"], exact.mean, atol=PRECISION)
    np.testing.assert_allclose(effects["sd"], exact.sd, rtol=0.02)  # The spread is not quite known.

    reduced = Gaussian(np.array([0, own.parameters[1].off]), np.diag([1.0, 0]))
    gain = data.fits(reduced)[1] - data.fits()[1]
    # An error of 0.0014 SDs in a mean that lies up to 10 SDs from that value.
    np.testing.assert_allclose(analysis.reduced.log_evidence[:, 1], gain, atol=0.015)


@dataclass(frozen=True)
class TwoRegressions(RegressionModel):
    """Each run has its own slopes, and they alternate in the parameter vector."""

    kind = "two_regressions"

    @property
    def parameters(self):
        return tuple(replace(one, block=n % 2) for n, one in enumerate(super().parameters))

    def likelihood(self, cohort, threads=1):
        runs = zip(*(subject.runs for subject in cohort.subjects), strict=True)
        return BlockLikelihood([*map(RegressionLikelihood, runs)], self.parameters)


def test_blocks_are_fitted_one_by_one_with_the_result_of_the_whole(data):
    pairs = [Observations(*one) for one in zip(data.regressors, data.data, strict=True)]
    subjects = tuple(Subject(str(n), (pairs[n], pairs[n + 1])) for n in range(3))
    cohort = Cohort(TwoRegressions(tuple("abcd")), subjects)
    level = fit_each(cohort, SingleSubject())
    assert level.fits.covariance.shape == (3, 2 * 2**2)
    means, covariances, _, prior = level.marginal(np.arange(4))
    np.testing.assert_array_equal(prior, np.eye(4))
    whole = cohort.model.likelihood(cohort).linearise(np.arange(3), means)
    for n in range(3):
        x = block_diag(*data.regressors[n : n + 2])[:, [0, 2, 1, 3]]
        exact, evidence = regress(Gaussian(np.zeros(4), np.eye(4)), x, data.data[n : n + 2].ravel())
        np.testing.assert_allclose(means[n], exact.mean, atol=PRECISION)
        np.testing.assert_allclose(covariances[n], exact.covariance, atol=1e-12)
        np.testing.assert_allclose(level.sds[n], exact.sd)
        np.testing.assert_allclose(whole.gram[n].sum(axis=0), x.T @ x)
        assert level.fits.free_energy[n] == pytest.approx(evidence, abs=4e-6)


class Bounded(RegressionLikelihood):
    """Invalid where the second slope exceeds 0.6, which is 4 SDs above the truth."""

    def linearise(self, subjects, means):
        statistics = super().linearise(subjects, means)
        statistics.squared_error[means[:, 1] > 0.6] = np.inf
        return statistics


def test_starts_at_invalid_parameters_reach_the_same_fit(data, file, monkeypatch):
    cohort, settings = hugedcm.load(file), SingleSubject(extra_starts=8)
    usual = fit_each(cohort, settings).fits
    monkeypatch.setattr("regression_model.RegressionLikelihood", Bounded)
    inside = usual.mean[:, 1] < 0.6
    fits = fit_each(cohort, settings).fits
    assert (fits.mean[:, 1] <= 0.6).all() and np.isfinite(fits.free_energy).all()
    np.testing.assert_allclose(fits.mean[inside], usual.mean[inside], atol=2 * PRECISION)
    assert hugedcm.fit(file, cohort)[2].labels.tolist() == GROUPS.tolist()


def test_a_model_without_an_adjoint_pass_gets_its_curvature_gradient_by_differences():
    class Exponential(Likelihood):
        def linearise(self, subjects, means):
            gram = np.exp(2 * means)[:, None, :, None] * np.eye(2)  # Of the response exp(means).
            return Statistics(gram, 0 * means[:, None], np.zeros((len(means), 1)))

    means, variances = np.array([[0.3, -1.0]]), np.array([0.04, 0.25])
    found = Exponential().curvature_gradient(
        [0], means, np.diag(variances)[None], np.array([[3.0]])
    )
    # A forward difference errs by the step, 1e-4 SDs.
    np.testing.assert_allclose(found, -3 * np.exp(2 * means) * variances, rtol=1e-4)


@dataclass(frozen=True)
class InTwoStages(RegressionModel):
    kind = "in_two_stages"
    is_two_stage = True

    def alternative(self, changes):
        return replace(self, **changes)

    def likelihood(self, cohort, threads=1):
        runs, kept = (one.runs[0] for one in cohort.subjects), len(self.predictors)
        return RegressionLikelihood([Observations(run.x[:, :kept], run.y) for run in runs])


def test_other_models_in_two_stages_are_ranked_by_the_evidence_of_the_data(data, file):
    cohort = Cohort(InTwoStages(("a", "b")), hugedcm.load(file).subjects)
    recipe = read_study(file).recipe()
    study = FinishedStudy(cohort, fit_all(cohort, recipe, [2], 1), recipe, 1)
    (full,), (cut,) = (networks(study, ("", one), None) for one in ({}, {"predictors": ("a",)}))
    without_b = Gaussian(np.zeros(2), np.diag([1.0, 0]))
    assert full["free_energy"] == pytest.approx(data.fits()[1].sum(), abs=1e-4)
    assert cut["free_energy"] == pytest.approx(data.fits(without_b)[1].sum(), abs=1e-4)
