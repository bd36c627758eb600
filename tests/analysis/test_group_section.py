import numpy as np
import pytest
from pydantic import ValidationError
from running import TINY

from hugedcm.analysis.known_groups import catalogue
from hugedcm.analysis.known_groups.designs import covariate_sets, shuffled
from hugedcm.core.parameters import matching
from hugedcm.group.people import Persons
from hugedcm.io.section import overlay
from hugedcm.study.document import parse_study
from hugedcm.study.group import Group

TWO = {"full": {}, "cut": {"without": "A[R1->R2]"}}


def people(**columns):
    rows = zip(*columns.values(), strict=True)
    return {f"sub-{n}": dict(zip(columns, row, strict=True)) for n, row in enumerate(rows, 1)}


@pytest.mark.parametrize(
    ("patterns", "expected"),
    [
        (["B"], [0, 1, 1, 0]),
        (["B[u:*]"], [0, 1, 0, 0]),
        (["A[V1 -> V5]", "decay"], [1, 0, 0, 1]),
        (["*->V5]"], [1, 1, 0, 0]),
        (["A[V.->V5]"], [0, 0, 0, 0]),
        ([], [0, 0, 0, 0]),
    ],
)
def test_parameters_are_chosen_by_kind_name_or_wildcard(patterns, expected):
    names = ["A[V1->V5]", "B[u:V1->V5]", "B[w:V5->V1]", "decay"]
    assert matching(patterns, names).tolist() == expected


def test_the_design_is_centred_and_keeps_its_units():
    table = people(arm=["b", "a", "a", "a"], age=[20.0, 30.0, 40.0, 70.0])
    regressors, design = Group(covariates=["arm", "age"]).design(table)
    assert [one.name for one in regressors] == ["arm=b", "age"]
    assert design.T.tolist() == [[1] * 4, [0.75, -0.25, -0.25, -0.25], [-20, -10, 0, 30]]


@pytest.mark.parametrize(
    ("group", "message"),
    [
        ({"parameters": ["A[R1->R3]"]}, "has no 'A[R1->R3]'; did you mean"),
        ({"parameters": ["C"], "models": TWO}, "add 'A[R1->R2]' to group.parameters"),
        ({"covariates": "group", "predictors": "C"}, "add 'C[u->R1]' to group.parameters"),
        ({"models": TWO | {"twin": {"without": "*R1->R2]"}}}, "'cut' and 'twin' are the same"),
        ({"models": {"full": {}}}, "at least two"),
        ({"models": TWO, "templates": "GCM.mat"}, "only one of"),
        ({"models": TWO, "families": {"q": {"a": ["ful"]}}}, "did you mean 'full'"),
        ({"models": TWO, "families": {"q": {"a": [1]}}}, "needs a family; add 'cut'"),
        ({"models": TWO, "families": {"q": {"a": [1, 2], "b": ["cut"]}}}, "in 'a' and in 'b'"),
        ({"refit": True}, "'refit' needs 'models'"),
        ({"shuffles": 3}, "'shuffles' needs 'covariates'"),
        ({"first_level": "spm"}, "needs estimated DCMs"),
    ],
)
def test_a_faulty_section_is_explained(group, message):
    with pytest.raises(ValidationError) as caught:
        parse_study(overlay(TINY, {"group": group}))
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1.0, 2.0, None, 4.0, 5.0], "missing for sub-3"),
        (["a", "a", "a", "a", "b"], "rests on sub-5 alone"),
        ([1.0, 2.0, 3.0], "at least 4 subjects, not 3"),
    ],
)
def test_a_cohort_that_cannot_carry_the_design_is_explained(values, message):
    (problem,) = Group(covariates=["x"]).cohort_problems(people(x=values))
    assert message in problem


def test_an_empty_section_switches_on_the_group_mean_alone():
    assert catalogue.files(parse_study(TINY)) == []
    files = catalogue.files(parse_study(TINY | {"group": {}}))
    assert "group/effects.tsv" in files and "group/prediction.tsv" not in files


@pytest.mark.parametrize("count", [1, 4, 5, 9])
def test_the_first_covariate_is_in_half_of_the_designs(count):
    sets = covariate_sets(count)
    assert len(np.unique(sets, axis=0)) == len(sets) == 2 * sets[:, 0].sum()
    assert sets[0].all() and not sets[-1].any()


def test_a_shuffle_moves_one_covariate_and_never_onto_another():
    design = np.array([[1, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1]], float).T
    draws = np.array(
        [shuffled(design, Persons.of(None, len(design)), [1], 0, number) for number in range(20)]
    )
    assert (draws[:, :, [0, 2]] == design[:, [0, 2]]).all()
    assert (draws[:, :, 1] @ design[:, [0, 2]] == 0).all()
    assert len(np.unique(draws, axis=0)) > 1
