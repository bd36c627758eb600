from pathlib import Path

import numpy as np
import pytest

from hugedcm.core.cohort import Cohort, Subject
from hugedcm.group.association import coincidences
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.models.fmri.model import FmriModel, Run, RunDesign
from hugedcm.models.fmri.network import Coupling, Network

MODEL = FmriModel(Network.of(["V1"], ["task"], [Coupling("C", "task", "V1")]), 1)
HALVES = np.repeat([1, 2], 5)


def cohort_with(columns):
    design = RunDesign(np.arange(20.0)[:, None] // 5 % 2, 20, 2.0, 0.03, np.ones(1))
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    runs = (Run(design, np.zeros((20, 1)), np.zeros((20, 0)), circumstances=row) for row in rows)
    return Cohort(MODEL, tuple(Subject(str(n), (run,)) for n, run in enumerate(runs)))


def test_p_is_the_exact_one_and_circumstances_of_one_site_are_one_comparison():
    site = list("aaaaabbbbb")
    sentences = coincidences(cohort_with({"site": site, "coil": [32] * 5 + [64] * 5}), HALVES)
    assert [text.partition(":")[0] for text in sentences] == [
        "The clusters differ in site",
        "The clusters differ in coil",
    ]
    p, _, rest = sentences[0].partition("(p = ")[2].partition(", ")
    # Two of the 252 splits are perfect; 9,999 permutations estimate that to an SD of 0.0009.
    assert float(p) == pytest.approx(2 / 252, abs=0.003)
    assert rest == "corrected for 1 comparison)."


def test_the_same_split_is_not_told_among_a_dozen_comparisons():
    random = np.random.default_rng(0)
    others = {f"x{n}": random.random(10).tolist() for n in range(11)}
    assert coincidences(cohort_with({"site": list("aaaaabbbbb")} | others), HALVES) == []


def test_nothing_to_compare_gives_nothing():
    cohort = cohort_with({"motion": [*range(5), *[None] * 5]})
    assert coincidences(cohort, HALVES) == coincidences(cohort, np.ones(10, int)) == []
    old = load_stored_cohort(Path(__file__).parents[2] / "fixtures/format_1/cohort.npz")
    assert coincidences(old, np.repeat([1, 2], 3)) == []
    with pytest.raises(ValueError, match="10 labels are needed"):
        coincidences(cohort, HALVES[1:])
