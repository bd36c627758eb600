import numpy as np
import pytest
from running import TINY, rows, snakemake, write_study

from hugedcm.analysis.subjects import fit_each
from hugedcm.checks.repeating import FinishedStudy, run_items, scaled_prior
from hugedcm.checks.tables import draw_check, table_of
from hugedcm.core.chapters import Listing, Picture
from hugedcm.core.errors import InputError
from hugedcm.huge.selection import assessor
from hugedcm.io.results import write_result
from hugedcm.io.stored.assessment import ASSESSMENT, save_assessment
from hugedcm.io.stored.subjects import save_first_level
from hugedcm.report import checks as chapters
from hugedcm.study.document import changed
from hugedcm.study.reading import read_study
from hugedcm.workflow.checks import files, items

CHECKS = {
    "stability": 3,
    "prior_sensitivity": True,
    "null_distribution": 3,
    "power": {"subjects": 8, "draws": 2},
    "networks": {"cut": {"connections": []}},
    "associations": "group",
    "baseline": True,
}


@pytest.fixture(scope="module")
def folder(study, cohort, fits, tmp_path_factory):
    """All checks of the two clear groups."""
    folder, asked = tmp_path_factory.mktemp("checked"), changed(study, {"checks": CHECKS})
    (folder / "checks").mkdir()
    save_first_level(folder / "single.npz", fit_each(cohort, study.single_subject))
    analysis = FinishedStudy(
        cohort, fits, study.recipe(), 1, None, folder / "single.npz", null_draws=19
    )
    for check in CHECKS:
        found = run_items(analysis, check, items(asked, check))
        for name in [check] + ["consensus"] * (check == "stability"):
            write_result(folder / "checks" / f"{name}.tsv", table_of(name, found, fits), None)
    return folder


def column(folder, check, name):
    return [row[name] for row in rows(folder / "checks" / f"{check}.tsv")]


def numbers(folder, check, name):
    return [float(cell) for cell in column(folder, check, name) if cell != "n/a"]


def test_clear_groups_are_stable(folder, cohort):
    assert set(numbers(folder, "stability", "stability")) == {1}
    assert sum(numbers(folder, "stability", "subsamples")) == 3 * 10
    group = {one.id: one.label for one in cohort.subjects}
    for row in rows(folder / "checks" / "consensus.tsv"):
        assert row["together"] in (
            "n/a",
            f"{group[row['participant_id']] == group[row['other']]:d}",
        )


def test_cohorts_from_one_cluster_fall_short_and_those_from_two_do_not(folder):
    assert (
        max(numbers(folder, "null_distribution", "log_bayes_factor"))
        < numbers(folder, "null_distribution", "observed")[0]
    )
    assert numbers(folder, "null_distribution", "p")[0] == 1 / 4
    assert numbers(folder, "power", "rate") == [1]


def test_the_true_network_wins(folder):
    own, cut = numbers(folder, "networks", "log_bayes_factor")
    assert own == 0 and cut < -3
    assert numbers(folder, "networks", "couplings") == [4, 3]


def test_the_true_groups_go_with_the_clusters_by_either_method(folder):
    assert numbers(folder, "associations", "strength") == pytest.approx([1])
    assert numbers(folder, "baseline", "balanced_purity") == [1, 1]
    assert numbers(folder, "baseline", "balanced_accuracy") == [1]


def test_each_changed_prior_is_another_model(folder, fits):
    assert len({*numbers(folder, "prior_sensitivity", "free_energy"), fits[2].free_energy}) == 9
    prior = fits[2].prior
    firmer = scaled_prior(prior, "degrees_of_freedom", 10)
    np.testing.assert_allclose(
        firmer.cluster_scale / (firmer.cluster_dof - 5),
        prior.cluster_scale / (prior.cluster_dof - 5),
    )


def test_a_planned_design_is_drawn_anew_whatever_the_batch(study, cohort, fits):
    analysis = FinishedStudy(cohort, fits, study.recipe(), 1, simulation=study)
    both = run_items(analysis, "power", [(6, 1), (6, 2)])
    assert both[0]["log_bayes_factor"] != both[1]["log_bayes_factor"]
    assert run_items(analysis, "power", [[6, 2]]) == both[1:]


def test_the_chapters_say_what_the_tables_hold(folder, study, fits):
    save_assessment(folder / ASSESSMENT, assessor([*fits.values()]).assess(19))
    checks, asked = folder / "checks", changed(study, {"checks": CHECKS})
    for names in ["stability", "consensus"], ["null_distribution"]:
        tables = [checks / f"{name}.tsv" for name in names]
        draw_check(names[0], tables, checks / f"{names[0]}.png", None)
    assert all((folder / file).exists() for file in files(asked))
    blocks = [block for one in chapters.chapters(asked, folder) for block in one.blocks]
    text = " ".join(block for block in blocks if isinstance(block, str))
    for words in "0 of 12 subjects", "0 of them reached", "differ in group", "is the study's own":
        assert words in text
    same = column(folder, "prior_sensitivity", "answer").count("subgroups")
    assert f"under other priors, {same} gave the same answer" in text
    assert [sum(isinstance(one, kind) for one in blocks) for kind in (Picture, Listing)] == [2, 5]
    assert files(study) == chapters.chapters(study, folder) == []


@pytest.mark.parametrize(
    ("changes", "connections", "message"),
    [
        ({"priors": {"degrees_of_freedom": 5.5}}, ["R1 <-> R2"], "must be above 6"),
        ({"inversion": {"unclustered": ["A[R1->R1]", "A[R2->R2]", "C"]}}, [], "no parameter"),
    ],
)
def test_a_network_that_the_priors_do_not_suit_is_named(
    study, cohort, fits, changes, connections, message
):
    analysis = FinishedStudy(cohort, fits, changed(study, changes).recipe(), 1)
    with pytest.raises(InputError, match=f"checks.networks.other: .*{message}"):
        run_items(analysis, "networks", [("other", {"connections": connections})])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"checks": {"networks": {"x": {"connections": "R1 -> R3"}}}}, "x: .*unknown region 'R3'"),
        ({"checks": {"networks": {"x": {"driving": {"v": "R1"}}}}}, "no input 'v'"),
        ({"checks": {"networks": {"x": {"driving": {}}}}}, "no input drives"),
        ({"checks": {"null_distribution": 5}, "inversion": {"clusters": 2}}, "must hold 1 and"),
        ({"checks": {"baseline": True}, "inversion": {"scheme": "single_subject"}}, "finds none"),
    ],
)
def test_impossible_checks_are_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read_study(write_study(tmp_path / "study.yaml", **changes))


def test_outside_variables_must_exist_and_vary(study):
    checks = changed(study, {"checks": {"associations": ["agee", "site"]}}).checks
    people = {"a": {"age": 1.0, "site": "x"}, "b": {"age": 2.0, "site": None}}
    unknown, constant = checks.cohort_problems(people)
    assert "did you mean 'age'" in unknown and "'site' is missing or the same" in constant


def test_the_workflow_plans_every_check(tmp_path):
    file = write_study(tmp_path / "study.yaml", TINY, checks=CHECKS | {"stability": 11})
    planned = snakemake(tmp_path, "checks", "--dry-run", "--configfile", file)
    for name in "stability_from_11.json", "single_subject/posterior.npz":
        assert name in planned
