from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from rdcm_studies import autoregression, load, study_in, write_series
from report.jobs import plan_for, run_figures, run_inversion, run_report

import hugedcm
from hugedcm.analysis.cohorts import cohort_of
from hugedcm.analysis.known_groups.setting import BlockAnalysis, load_analysis, run_analysis
from hugedcm.analysis.subjects import fit_subjects
from hugedcm.checks.posterior_predictive import replicate
from hugedcm.checks.repeating import FinishedStudy, run_items
from hugedcm.checks.verdicts import fit_study, judged
from hugedcm.report.group_effects import block_effects, block_prediction
from hugedcm.study.document import parse_study
from hugedcm.workflow.known_groups import settings

STUDY = {
    "name": "two",
    "subject_model": "rdcm",
    "data": {"tr": 1.0},
    "simulation": {
        "scans": 300,
        "inputs": {"task": {"onsets": [10], "duration": 20, "every": 60}},
        "covariates": {"age": {"mean": 40, "sd": 10, "effects": {"A[c->d]": 0.01}}},
        "groups": [
            {"subjects": 20, "parameters": {"A[a->b]": 0.3, "C[task->a]": 0.5}},
            {"subjects": 15, "parameters": {"A[a->b]": -0.2, "C[task->a]": 0.5}},
        ],
    },
    "model": {"regions": list("abcde"), "driving": {"task": ["a"]}},
    "inversion": {"clusters": [1, 2], "covariates": ["age"], "null_draws": 0, "restarts": 2},
    "group": {"covariates": ["age", "group"]},
}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    root = tmp_path_factory.mktemp("rdcm")
    (root / "two.yaml").write_text(yaml.safe_dump(STUDY))
    plan = plan_for(root / "out", root / "two.yaml")
    folder = run_inversion(plan, "two")
    fit_subjects(folder / "cohort.npz", "{}", 1, folder / "single_subject", "simulated")
    files = folder / "cohort.npz", folder / "single_subject" / "posterior.npz", folder / "group"
    for name in "block_effects", "block_prediction":
        run_analysis(name, load_analysis(settings("two", plan, ()), *files, "simulated"))
    return plan, folder


def table(folder, name):
    return pd.read_csv(Path(folder, f"{name}.tsv"), sep="\t")


def test_the_groups_and_their_one_difference_are_found(finished):
    _, folder = finished
    assert table(folder, "verdict").answer.item() == "subgroups"
    assert table(folder, "K2/assignments").cluster.tolist() == [1] * 20 + [2] * 15
    differences = table(folder, "K2/differences").set_index("parameter").probability
    assert differences[differences > 0.95].index.tolist() == ["A[a->b]"]
    means = table(folder, "K2/clusters").set_index(["parameter", "cluster"])["mean"]
    assert means["A[a->b]"].tolist() == pytest.approx([0.3, -0.2], abs=0.06)
    assert means["C[task->a]"].tolist() == pytest.approx([0.5, 0.5], abs=0.15)


def test_the_cohort_sharpens_each_subjects_estimates(finished):
    _, folder = finished
    truth = table(folder, "true_parameters").value
    alone, shrunk = (table(folder, f"{name}/subjects") for name in ("single_subject", "K2"))
    assert (shrunk["mean"] - truth).std() < 0.9 * (alone["mean"] - truth).std()
    assert ((shrunk["mean"] - truth).abs() < 1.96 * shrunk.sd).mean() == pytest.approx(
        0.95, abs=0.04
    )


def test_peb_finds_the_effect_of_age_and_predicts_it(finished):
    _, folder = finished
    effects = table(folder, "group/effects").query("covariate == 'age' and probability > 0.95")
    assert effects.parameter.tolist() == ["A[c->d]"]
    assert effects["mean"].item() == pytest.approx(0.01, abs=3 * effects.sd.item())
    assert table(folder, "group/prediction_summary").p_value.item() < 0.01


def test_the_report_tells_of_it(finished):
    plan, _ = finished
    run_figures(plan, "two")
    page = run_report(plan, "two").read_text(encoding="utf-8")
    assert "The clearest is the connection from a to b" in page
    assert "regression dynamic causal modelling" in page
    assert "effect of age with a probability over 95% in 1 of 26 parameters: A[c→d]." in page


def test_a_stored_fit_places_new_subjects_and_doubts_a_stranger(finished):
    groups = [*STUDY["simulation"]["groups"], {"subjects": 1, "parameters": {"A": -0.15}}]
    groups[-1]["parameters"] = {f"A[{name}->{name}]": -1.7 for name in "abcde"}
    new = STUDY | {"simulation": STUDY["simulation"] | {"seed": 1, "groups": groups}}
    found = hugedcm.predict(hugedcm.load(finished[1]), cohort_of(parse_study(new)))
    assert (found.cluster[:35] == [1] * 20 + [2] * 15).mean() > 0.9
    assert found.no_cluster[:35].median() < 0.1
    assert found.no_cluster[35] > 0.9


def test_the_baseline_also_clusters_correlations(finished):
    plan, folder = finished
    cohort, fits = hugedcm.load(folder / "cohort.npz"), hugedcm.load(folder)
    alone = folder / "single_subject" / "posterior.npz"
    analysis = FinishedStudy(cohort, fits, plan.studies["two"].recipe(), 2, single_fits=alone)
    rows = {row["method"]: row for row in run_items(analysis, "baseline", [None])}
    assert rows["HUGE"]["adjusted_rand_index"] == 1
    assert rows["Gaussian mixture on correlations"]["K"] in (1, 2)
    assert rows["linear SVM on correlations"]["balanced_accuracy"] > 0.7


def test_replicas_have_their_drawn_parameters_and_not_their_donors(finished):
    cohort, fit = hugedcm.load(finished[1] / "cohort.npz"), hugedcm.load(finished[1])[2]
    made = replicate(cohort, fit, np.arange(20), np.ones(20, int), np.random.default_rng(0))
    means = cohort.model.fit_alone(made, cohort.model.priors(made, "default"), 0, 1).mean
    assert means[:, cohort.model.names.index("A[a->b]")].mean() == pytest.approx(-0.2, abs=0.07)


def test_two_trs_are_no_subgroups_unless_they_are_hidden(tmp_path):
    random, gains = np.random.default_rng(0), 0.8 * np.eye(4)
    write_series(tmp_path, [autoregression(random, 400, gains)[:: 1 + n % 2] for n in range(30)])
    people = pd.DataFrame({"participant_id": [f"s{n + 1}" for n in range(30)], "tr": [1, 2] * 15})
    people.to_csv(tmp_path / "people.csv", index=False)
    answers = []
    for data in {"tr": None, "tr_column": "tr"}, {"tr": 1.0}:
        data["participants"] = "people.csv"
        study = study_in(tmp_path, data, inversion={"clusters": [1, 2], "restarts": 1})
        fits = fit_study(cohort := load(tmp_path, data), study)
        answers.append(
            (judged(cohort, fits, 0, 0)["answer"] == "subgroups", len(fits[1].adjusting))
        )
    assert answers == [(False, 1), (True, 0)]


def test_subgroups_are_not_sought_in_regions_that_many_lack(tmp_path):
    random = np.random.default_rng(1)
    runs = [autoregression(random) * [1, 1, 1, np.nan if n % 3 else 1] for n in range(12)]
    write_series(tmp_path, runs)
    keys = {"inversion": {"clusters": [1], "restarts": 1}}
    listed = {"regions": ["V1", "V5", "SPC", "M1"]}
    cohort = load(tmp_path, model=listed)
    fit = fit_study(cohort, study_in(tmp_path, **keys))[1]
    lacking = ["M1" in name for name in cohort.model.names]
    assert not fit.factors.weights.reshape(len(fit.factors.weights), -1)[:, lacking].any()
    assert fit.coefficients[0, 0, -1] == pytest.approx(-0.25, abs=0.1)  # From those who have it.
    assert hugedcm.predict(fit, cohort).no_cluster.median() < 0.2


def test_paired_recordings_are_compared_within_people(tmp_path, monkeypatch):
    """People differ in every connection by more than the drug changes one."""
    random, drug = np.random.default_rng(2), np.zeros((4, 4))
    drug[1, 0], people = 0.15, 0.3 * np.eye(4) + random.uniform(-0.3, 0.3, (8, 4, 4))
    runs = [autoregression(random, 1500, own + dose * drug) for own in people for dose in (0, 1)]
    write_series(tmp_path, runs)
    rows = [f"s{n + 1},m{n // 2},{n % 2}" for n in range(16)]
    (tmp_path / "people.csv").write_text("\n".join(["participant_id,animal,drug", *rows]))
    group = {"covariates": "drug", "person": "animal"}
    study = study_in(tmp_path, {"participants": "people.csv"}, group=group)
    priors = (cohort := cohort_of(study)).model.priors(cohort, "default")
    monkeypatch.setattr(BlockAnalysis, "draw", lambda *_: None)
    for name in "block_effects", "block_prediction":
        run_analysis(name, BlockAnalysis(study.group, study.file, cohort, priors, tmp_path, None))
    assert table(tmp_path, "effects").query("probability > 0.95").parameter.tolist() == [
        "A[V1->V5]"
    ]
    spread = table(tmp_path, "variability").median(numeric_only=True)
    assert spread.sd_between_people > 3 * spread.sd_within_people
    assert "share that person's own offset" in str(block_effects(study.group, tmp_path))
    assert "Each person was left out" in str(block_prediction(study.group, tmp_path))
