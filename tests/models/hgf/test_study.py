"""A simulated study, from its file to its report."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from report.jobs import plan_for, run_figures, run_inversion, run_report

import hugedcm
from hugedcm.analysis.cohorts import build
from hugedcm.analysis.inversion import fit_shared
from hugedcm.analysis.known_groups.models import load_refits, refit_models
from hugedcm.analysis.known_groups.setting import load_analysis
from hugedcm.analysis.mcmc import pool_chains, run_chain
from hugedcm.analysis.subjects import fit_each, fit_subjects
from hugedcm.checks.repeating import FinishedStudy, run_items
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.models.hgf.comparison import compare_variants
from hugedcm.models.hgf.model import trials_of
from hugedcm.models.hgf.report import _fixed
from hugedcm.models.hgf.variants import Variant
from hugedcm.study.reading import read_study
from hugedcm.study.subjects import SingleSubject

GROUPS = [
    {"name": "learner", "subjects": 14, "parameters": {"logit_zeta": 1.5, "log_beta": 1.5}},
    {"name": "follower", "subjects": 10, "parameters": {"logit_zeta": -1.5, "log_beta": 1.5}},
]


def study_file(folder, name, seed, **sections):
    study = {
        "subject_model": "hgf",
        "model": {"variant": 7, "compare": [8, 9]},
        "simulation": {"groups": GROUPS, "sd": 0.3, "seed": seed},
        "inversion": {"clusters": [1, 2], "restarts": 1, "shared_starts": 1, "null_draws": 0},
    }
    (file := folder / f"{name}.yaml").write_text(yaml.safe_dump(study | sections))
    return file


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    root = tmp_path_factory.mktemp("hgf")
    plan = plan_for(root / "out", study_file(root, "players", 0))
    folder, fit = run_inversion(plan, "players"), partial(fit_each, settings=SingleSubject())
    cohort = load_stored_cohort(Path(plan.cohort("players")))
    compare_variants(cohort, ["7", "8", "9"], fit, folder / "variants", "simulated")
    run_figures(plan, "players")
    run_report(plan, "players")
    return folder


def table(path):
    return pd.read_csv(path, sep="\t")


def test_planted_subgroups_and_the_true_variant_are_found(results):
    assert table(results / "verdict.tsv").answer[0] == "subgroups"
    assert table(results / "K2/assignments.tsv").cluster.tolist() == [1] * 14 + [2] * 10
    variants = table(results / "variants/variants.tsv").set_index("variant")
    assert variants.protected_exceedance[7] > 0.95
    page = (results / "report.html").read_text()
    assert "Variant 7 (belief and cue, volatility ignored) is the most frequent" in page
    assert "></td>" not in page  # No row for the priors that this model lacks.
    assert not [word for word in ("BOLD", "region", "connectivity", "motion") if f" {word}" in page]


def test_the_trajectories_are_those_of_the_estimates(results):
    trials = table(results / "K2/trajectories.tsv").groupby("participant_id")
    people = table(results / "K2/natural_scale.tsv").set_index("participant_id")
    first = trials.first()
    m = 1 / (1 + np.exp(-people.mu2_0))
    b = people.zeta * m + (1 - people.zeta) * first.cue
    np.testing.assert_allclose(first.p_response_1, 1 / (1 + (1 / b - 1) ** people.beta))
    np.testing.assert_allclose(first.sigma2_hat, 1 + np.exp(people.omega))
    quality = table(results / "K2/choices.tsv")
    np.testing.assert_allclose(trials.log_likelihood.sum(), quality.log_likelihood)
    assert (trials.size() == 200).all() and (quality.flag == "none").all()


def test_new_people_are_assigned_to_their_group(results, tmp_path):
    fit = hugedcm.load(results / "K2/posterior.npz")
    found = hugedcm.predict(fit, hugedcm.load(study_file(tmp_path, "new", 1)))
    assert found.cluster.tolist() == [1] * 14 + [2] * 10
    with pytest.raises(hugedcm.InputError, match="it is variant 4, not 7"):
        hugedcm.predict(fit, hugedcm.load(study_file(tmp_path, "other", 1, model={"variant": 4})))


def test_the_checks_repeat_the_analysis_on_choices(results):
    cohort, fits = load_stored_cohort(results / "cohort.npz"), hugedcm.load(results)
    recipe = read_study(results.parents[1] / "players.yaml").recipe()
    analysis = FinishedStudy(cohort, fits, recipe, restarts=1, null_draws=0)
    [subsample], [null], [power] = (
        run_items(analysis, *one)
        for one in [("stability", [1]), ("null_distribution", [1]), ("power", [(24, 1)])]
    )
    drawn = np.array(subsample["labels"]) >= 0
    assert (
        len(set(zip(np.array(subsample["labels"])[drawn], fits[2].labels[drawn], strict=True))) == 2
    )
    assert null["answer"] != "subgroups"
    assert (power["answer"], power["balanced_purity"]) == ("subgroups", 1)


def test_a_replicate_keeps_the_task_and_its_missed_trials(results):
    cohort, random = load_stored_cohort(results / "cohort.npz"), np.random.default_rng(0)
    like, point = cohort.subjects[0], cohort.true_parameters[0]
    like.runs[0].response[:5] = np.nan
    [run] = cohort.model.simulate(like, point, point, random)
    np.testing.assert_array_equal(run.input, trials_of(cohort)[0].input)
    assert np.flatnonzero(np.isnan(run.response)).tolist() == [0, 1, 2, 3, 4]
    assert 0.5 < (run.response == like.runs[0].response)[5:].mean() < 1


def test_a_refit_does_not_raise_the_lead_of_a_spare_cluster(shared):
    """Real people who follow the cue sit on a plateau, where a refit gains what is not there."""
    trials = shared / "data/volatility_anxiety_depression/{participant_id}.tsv"
    study = {"subject_model": "hgf", "data": {"trials": str(trials)}, "model": {"variant": 7}}
    fits = hugedcm.fit(study, inversion={"clusters": [1, 2, 3], "restarts": 1})
    assert fits[2].free_energy > fits[1].free_energy + 3
    assert fits[3].free_energy < fits[2].free_energy + 3


def test_the_sampler_and_peb_find_the_groups_though_parameters_can_be_invalid(tmp_path):
    sections = {"model": {"variant": 4}, "group": {"covariates": "group"}}
    sections["group"]["models"] = {"full": {}, "usual": {"without": "omega"}}
    sections["mcmc"] = {"clusters": 2, "chains": 2, "warmup": 40, "sweeps": 60}
    plan = plan_for(tmp_path, study_file(tmp_path, "players", 2, **sections))
    folder, cohort = Path(plan.file("players")), Path(plan.cohort("players"))
    build(plan.studies["players"], None, cohort, folder / "runs.tsv")
    fit_shared(cohort, plan.recipe("players"), 1, shared := folder / "shared.npz")
    chains = [folder / f"chain_{number}.npz" for number in (1, 2)]
    for number, chain in enumerate(chains, start=1):
        run_chain(cohort, shared, plan.chain_settings("players"), 2, number, chain)
    pool_chains(cohort, chains, folder, None)
    assert table(folder / "assignments.tsv").cluster.tolist() == [1] * 14 + [2] * 10
    assert np.isfinite(table(folder / "subjects.tsv")[["mean", "sd"]]).all(axis=None)

    fit_subjects(cohort, "{}", 1, alone := folder / "single_subject", None)
    settings = json.dumps({"group": sections["group"], "file": "players.yaml"})
    analysis = load_analysis(settings, cohort, alone / "posterior.npz", folder, None)
    assert analysis.names == ["omega", "logit_zeta", "log_beta"]
    # The learners' logit_zeta is higher by 3.
    assert analysis.peb.effects[1, 1] == pytest.approx(3, abs=4 * analysis.peb.effect_sd[1, 1])
    assert analysis.peb.effect_sd[1, 1] < 0.5

    # The players' omega lies about the prior mean, where a model without it holds it.
    refit_models(analysis, alone / "posterior.npz", "{}", 1)
    assert analysis.off[1] == -2
    assert load_refits(analysis).log_evidence[:, 1].sum() > 0
    assert analysis.reduced.log_evidence[:, 1].sum() > 0


def test_the_methods_say_what_sets_the_noise():
    assert "beta = exp(-mu3)" in _fixed(Variant.named("1"))
    assert "beta = 2 exp(-mu3)" in _fixed(Variant.named("1").fixing({"beta": 2}))
    assert "exp" not in _fixed(Variant.named("4").fixing({"beta": 2}))
