"""The jobs' tables, from posteriors that are made here so that the answers are known."""

from dataclasses import replace

import numpy as np
import pytest
from running import TINY, hugedcm, rows, write_study
from scipy.stats import multivariate_normal, pearsonr, ttest_ind, ttest_rel

from hugedcm.analysis.known_groups import catalogue
from hugedcm.analysis.known_groups.setting import GroupAnalysis, run_analysis
from hugedcm.core.chapters import Picture
from hugedcm.core.cohort import Cohort, Subject
from hugedcm.core.errors import InputError
from hugedcm.group.classification import classify_left_out
from hugedcm.group.cva import covariate_variates
from hugedcm.group.gaussian import Gaussian, SubjectPosteriors
from hugedcm.group.people import Persons
from hugedcm.group.prediction import leave_one_out
from hugedcm.io.results import from_rows, write_result
from hugedcm.io.section import overlay
from hugedcm.models.fmri.model import FmriModel
from hugedcm.report import group_models
from hugedcm.report import known_groups as chapters
from hugedcm.study.document import parse_study
from hugedcm.study.group import Group
from hugedcm.validation.zeidman2019 import PARAMETER, compare_with_tutorial, findings

LINK, NOISE = "A[R1->R2]", 0.02
MODELS = {"full": {}, "link": {"without": "A[R2->R2]"}, "cut": {"without": [LINK, "A[R2->R2]"]}}


def problem_of(folder, **settings):
    """The link is 0.5, plus 1 in arm b and 2 in arm c, plus 0.02 a year; A[R2->R2] is zero."""
    random, network = np.random.default_rng(0), parse_study(TINY).model.network()
    arms, ages = np.repeat(["a", "b", "c"], 6), random.uniform(20, 80, 18)
    truth = np.zeros((18, len(network.names)))
    truth[:, :2] = random.normal(0, 0.03, (18, 2))
    truth[:, 1] += 0.5 + np.repeat([0, 1, 2], 6) + 0.02 * (ages - 50)
    variance = 1 / (1 + NOISE**-2)
    means = (truth[:, :3] + random.normal(0, NOISE, (18, 3))) * variance / NOISE**2
    posteriors = Gaussian(means, np.tile(variance * np.eye(3), (18, 1, 1)))
    level = SubjectPosteriors(network.names[:3], Gaussian(np.zeros(3), np.eye(3)), posteriors)
    people = [
        Subject(f"sub-{n}", (), None, {"arm": str(arm), "age": float(age), "who": n % 6})
        for n, (arm, age) in enumerate(zip(arms, ages, strict=True))
    ]
    cohort = Cohort(FmriModel(network), tuple(people), truth)
    return GroupAnalysis(
        Group(**settings), folder / "study.yaml", cohort, level, np.zeros(3), folder, "simulated"
    )


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are built but not rendered, which is most of the time."""
    monkeypatch.setattr(
        GroupAnalysis, "draw", lambda self, stem, _: (self.folder / f"{stem}.png").touch()
    )


def analyse(folder, **settings):
    (folder / "group").mkdir()
    analysis = problem_of(folder / "group", **settings)
    study = parse_study(overlay(TINY, {"group": settings}))
    for name, job in catalogue.ANALYSES.items():
        if job.applies(study):
            run_analysis(name, analysis)
    (folder / "single_subject").mkdir()
    fits = {"participant_id": ["sub-0", "sub-1"], "converged": np.array([True, False])}
    write_result(folder / "single_subject/fits.tsv", fits, None)
    written = {path.relative_to(folder).as_posix() for path in folder.glob("*/*")}
    assert written == {*catalogue.files(study), "single_subject/fits.tsv"}
    blocks = [block for chapter in chapters.chapters(study, folder) for block in chapter.blocks]
    shown = {block.path for block in blocks if isinstance(block, Picture)}
    assert shown == set(analysis.folder.glob("*.png"))
    texts = [*chapters.summary(study, folder), *blocks]
    return analysis, "\n".join(text for text in texts if isinstance(text, str))


def table(analysis, stem, **wanted):
    return [row for row in rows(analysis.folder / f"{stem}.tsv") if wanted.items() <= row.items()]


def best(found, column="probability"):
    return max(found, key=lambda row: float(row[column]))


def test_three_arms_and_a_confound(tmp_path, undrawn):
    families = {"link": {"with": ["full", "link"], "without": ["cut"]}}
    analysis, text = analyse(
        tmp_path, covariates=["arm", "age"], models=MODELS, families=families, shuffles=2
    )
    for covariate, true in ("arm=b", 1), ("arm=c", 2), ("age", 0.02):
        (row,) = table(analysis, "effects", estimate="full", covariate=covariate, parameter=LINK)
        assert 0 < float(row["lower"]) < true < float(row["upper"])
    winner = best(table(analysis, "second_level"))
    assert (winner["mean_model"], winner["covariate_model"]) == ("2", "2")
    assert best(table(analysis, "second_level_families"))["covariate_family"] == "with"
    winner = best(table(analysis, "designs", shuffle="0"))
    assert (winner["model"], winner["design"]) == ("2", "mean + arm + age")
    assert best(table(analysis, "designs", shuffle="1"))["has_first_covariate"] == "0"
    assert all(row["predicted"] == row["actual"] for row in table(analysis, "prediction"))
    assert "The evidence is for an effect" in text and "chance gives 33%" in text
    assert "The fits of sub-1 did not converge" in text
    summary = text.splitlines()[0]
    assert "that arm has an effect on the tested parameters, taken together, is over 99%" in summary
    assert "over 95% in 1 of 3 parameters: A[R1→R2]." in summary
    assert "3 models is 'link', regardless of" in summary

    # Reduction to a point is the posterior's density at zero over the prior's.
    own = analysis.subjects.member(0)
    expected = multivariate_normal.logpdf([0, 0], own.mean[1:], own.covariance[1:, 1:])
    (row,) = table(analysis, "subject_evidence", participant_id="sub-0", model="3")
    assert float(row["log_evidence"]) == pytest.approx(expected + np.log(2 * np.pi))


def test_repeated_measures_reach_every_analysis_and_the_report(tmp_path, undrawn):
    """Each of six people is in all three arms."""
    families = {"link": {"with": ["full", "link"], "without": ["cut"]}}
    settings = {"covariates": ["arm", "age"], "models": MODELS, "families": families}
    analysis, text = analyse(tmp_path, person="who", shuffles=1, **settings)
    (row,) = table(analysis, "effects", estimate="full", covariate="arm=b", parameter=LINK)
    assert 0 < float(row["lower"]) < 1 < float(row["upper"])
    assert sum(float(row["alpha"]) for row in table(analysis, "models")) == pytest.approx(6 + 3)
    assert all(row["predicted"] == row["actual"] for row in table(analysis, "prediction"))
    assert "share that person's own offset" in text and "Each person was left out" in text


@pytest.mark.parametrize("is_within", [True, False])
def test_the_classical_test_of_one_parameter_is_the_t_test_for_the_design(is_within):
    person = np.arange(20) // 2
    covariate = np.arange(20) % 2 if is_within else person % 2
    values = np.random.default_rng(0).normal(0.5 * covariate + person % 3)
    design, persons = np.column_stack([np.ones(20), covariate - 0.5]), Persons.of(person, 20)
    found = covariate_variates(values[:, None], design, [1], persons)
    means = values.reshape(-1, 2).mean(axis=1)
    t = ttest_rel(values[1::2], values[::2]) if is_within else ttest_ind(means[1::2], means[::2])
    assert found.values[0] == pytest.approx(t.statistic**2 / t.df)


def test_a_column_named_person_pairs_by_default_and_a_likely_one_is_pointed_out(caplog):
    def people(column):
        return {f"r{n}": {"id": f"r{n}", column: f"p{n // 2}", "drug": n % 2.0} for n in range(8)}

    group = Group(covariates=["drug"])
    assert group.persons(people("Person")).counts.tolist() == [2] * 4
    assert not Group(person="id").persons(people("person")).are_repeated
    assert not [*group.cohort_problems(people("subject"))]
    assert "set 'group.person: subject'" in caplog.text
    (problem,) = Group(person="who").cohort_problems(people("subject"))
    assert problem.startswith("group.person: the participants have no 'who'")


def test_a_person_column_that_the_study_does_not_name_never_gets_it_refused(caplog):
    people = {f"r{n}": {"person": f"p{n // 2}", "drug": n % 2.0} for n in range(16)}
    as_covariate = Group(covariates=["drug", "person"])
    assert not [*as_covariate.cohort_problems(people)]
    assert not as_covariate.persons(people).are_repeated
    people["r0"]["person"] = None
    assert not [*Group(covariates=["drug"]).cohort_problems(people)]
    assert "taken as independent despite 'person'" in caplog.text


@pytest.mark.parametrize("again", [1, 19])
def test_age_is_tested_between_people_though_it_rises_between_their_sessions(again):
    person, random = np.append(np.arange(19), np.arange(again)), np.random.default_rng(0)
    age = random.uniform(20, 80, 19)[person] + 0.1 * (np.arange(len(person)) >= 19)
    values, persons = random.normal(age / 20, 1), Persons.of(person, len(person))
    design = np.column_stack([np.ones(len(age)), age - age.mean()])
    found = covariate_variates(values[:, None], design, [1], persons)
    expected = pearsonr(persons.means(age), persons.means(values)).statistic
    assert found.correlation[0] == pytest.approx(expected)


def test_a_number_is_predicted_in_its_own_units(tmp_path, undrawn):
    analysis, _ = analyse(tmp_path, covariates=["age", "arm"], predictors=[LINK])
    actual, mean, lower, upper = (
        np.array([float(row[key]) for row in table(analysis, "prediction")])
        for key in ("actual", "mean", "lower", "upper")
    )
    assert ((lower < actual) & (actual < upper)).all()
    (summary,) = table(analysis, "prediction_summary", predictors="1")
    expected = pearsonr(actual, mean, alternative="greater").pvalue
    assert float(summary["p_value"]) == pytest.approx(expected, rel=1e-5, abs=0)


def test_without_covariates_the_models_are_of_the_mean(tmp_path, undrawn):
    analysis, _ = analyse(tmp_path, models=MODELS, families={"q": {"a": ["1", "2"], "b": ["3"]}})
    winner = best(table(analysis, "second_level"))
    assert (winner["mean_model"], winner["covariate_model"]) == ("2", "n/a")
    assert best(table(analysis, "models"), "peb_probability")["name"] == "link"


def test_a_covariate_is_still_tested_when_the_model_without_anything_wins(tmp_path, undrawn):
    unused = "A[R2->R2]"
    settings = {"covariates": ["age"], "parameters": [unused]}
    alone, _ = analyse(tmp_path, **settings)
    (tmp_path / "beside").mkdir()
    models = {"full": {}, "none": {"without": unused}}
    analysis, text = analyse(tmp_path / "beside", **settings, models=models)
    assert float(table(analysis, "models", name="none")[0]["peb_probability"]) == 1
    assert table(analysis, "cva") == table(alone, "cva")
    assert "finds no effect of age" in text.splitlines()[0]
    assert "all designs tie" in text and "most probable design" not in text


def test_models_of_one_size_are_contrasted_with_each_other(tmp_path, monkeypatch):
    figures = {}
    monkeypatch.setattr(
        GroupAnalysis, "draw", lambda _, stem, figure: figures.update({stem: figure})
    )
    models = {"link": {"without": "A[R2->R2]"}, "loop": {"without": LINK}}
    run_analysis("models", problem_of(tmp_path, models=models))
    titles = [axes.get_title("left") for axes in figures["individuals"].axes]
    assert sum("evidence for model 1 over 2" in title for title in titles) == 2


def test_a_name_that_looks_like_a_missing_value_reaches_the_report(tmp_path, undrawn):
    families = {"NA": {"NaN": ["1", "2"], "other": ["3"]}}
    analysis, _ = analyse(tmp_path, models=MODELS, families=families)
    (row,) = group_models.families(analysis.settings, analysis.folder)[1].rows
    assert row[:2] == ["NA", "NaN (over 99%)"]


def test_both_routes_to_two_classes_agree(tmp_path):
    analysis = problem_of(tmp_path, covariates=["arm", "age"])
    arguments = *analysis.posteriors, analysis.design[:, [0, 1, 3]]
    np.testing.assert_allclose(
        classify_left_out(*arguments, [1]).probability,
        leave_one_out(*arguments).predicted.level_probability,
        atol=1e-9,
    )


def test_posteriors_that_the_library_refuses_are_bad_input(tmp_path):
    analysis = problem_of(tmp_path)
    level = analysis.first_level
    broken = replace(level, subjects=Gaussian(level.subjects.mean, -level.subjects.covariance))
    with pytest.raises(InputError, match=r"study\.yaml: group: .*positive definite"):
        run_analysis("effects", replace(analysis, first_level=broken))


@pytest.mark.parametrize("fault", [ValueError("shapes differ"), np.linalg.LinAlgError("singular")])
def test_a_fault_of_ours_is_not_blamed_on_the_study(tmp_path, monkeypatch, fault):
    def fail(*_):
        raise fault

    monkeypatch.setattr(GroupAnalysis, "write", fail)
    with pytest.raises(type(fault), match=str(fault)):
        run_analysis("effects", problem_of(tmp_path))


@pytest.mark.parametrize("p", [0.99, 0.01])
def test_the_comparison_with_the_tutorial_can_fall_either_way(tmp_path, p):
    effect = {"covariate": "LI", "parameter": PARAMETER, "mean": 1, "sd": 1, "probability": p}
    family = {"question": "task", "mean_family": "words and pictures"}
    tables = {
        "effects": [effect | {"estimate": "search"}],
        "averaged_effects": [effect | {"estimate": "models"}],
        "second_level": [
            {"mean_model": 4, "covariate_model": model, "probability": chance}
            for model, chance in ((15, p), (28, 1 - p))
        ],
        "second_level_families": [
            family | {"covariate_family": name, "probability": chance}
            for name, chance in (("words", p), ("neither", 1 - p))
        ],
        "prediction_summary": [{"covariate": "LI", "correlation": 0.1, "p_value": 1 - p}],
    }
    for stem, content in tables.items():
        write_result(tmp_path / f"{stem}.tsv", from_rows(content), None)
    assert [row[-1] for row in findings(tmp_path)] == [p > 0.5] * 5


def test_another_study_is_not_compared_with_the_tutorial(tmp_path):
    with pytest.raises(InputError, match="is not the tutorial's analysis"):
        compare_with_tutorial(tmp_path, tmp_path / "tutorial.tsv", None)


def test_the_workflow_runs_on_spms_posteriors(shared, tmp_path):
    reference = shared / "reference/spm"
    study = {
        "name": "stored",
        "data": {"gcm": str(reference / "mat/GCM_three_subjects.mat")},
        "group": {"first_level": "spm", "parameters": "B"},
    }
    file = write_study(tmp_path / "study.yaml", study)
    hugedcm("run", file, "--out", tmp_path, "--cores", 1, "--", "group")
    stored = [np.load(reference / f"first_level/sub-0{n}.npz") for n in (1, 2, 3)]
    precisions = np.array([1 / one["Cp"].diagonal()[12:20] for one in stored])
    information = (precisions * [one["Ep"][12:20] for one in stored]).sum(axis=0)
    found = [
        float(row["mean"])
        for row in rows(tmp_path / "stored/group/parameter_average.tsv")
        if row["correlations"] == "ignored" and row["parameter"].startswith("B")
    ]
    np.testing.assert_allclose(found, information / (precisions.sum(axis=0) - 2), atol=1e-8)
    assert not (tmp_path / "stored/single_subject").exists()
