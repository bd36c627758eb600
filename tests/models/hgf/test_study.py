"""A simulated study, from its file to its report."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from report.jobs import plan_for, run_figures, run_inversion, run_report

import hugedcm
from hugedcm.analysis.subjects import fit_each
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.models.hgf.comparison import compare_variants
from hugedcm.models.hgf.model import trials_of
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
