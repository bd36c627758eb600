import doctest
import re
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from report.jobs import plan_for, run_inversion
from running import REPOSITORY, write_study

import hugedcm
from hugedcm import api
from hugedcm.models.posteriors.model import PosteriorsModel

MANUAL = REPOSITORY / "docs" / "python.md"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The manual's study, with the workflow's results."""
    folder = tmp_path_factory.mktemp("api")
    text = re.search(r"```yaml\n(.*?)```", MANUAL.read_text(encoding="utf-8"), re.DOTALL)[1]
    (folder / "study.yaml").write_text(text, encoding="utf-8")
    run_inversion(plan_for(folder / "results", folder / "study.yaml"), "study")
    return folder


@pytest.fixture(scope="module")
def cohort(folder):
    return hugedcm.load(folder / "study.yaml")


@pytest.fixture(scope="module")
def fits(folder):
    return hugedcm.fit(folder / "study.yaml")


def test_the_manuals_examples_print_what_it_says(folder, monkeypatch):
    monkeypatch.chdir(folder)
    outcome = doctest.testfile(str(MANUAL), module_relative=False, encoding="utf-8")
    assert outcome.attempted > 10
    assert outcome.failed == 0


def test_the_docstrings_examples_print_what_they_say(folder, fits, monkeypatch):
    monkeypatch.chdir(folder)
    outcome = doctest.testmod(api, globs={"hugedcm": hugedcm, "fits": fits})
    assert (outcome.attempted, outcome.failed) == (5, 0)
    assert isinstance(fits[2], hugedcm.Fit)


@pytest.mark.parametrize(
    "file", ["model_selection", "K2/assignments", "K2/clusters", "K2/subjects", "K2/fit_quality"]
)
def test_tables_are_the_workflows_to_the_digits_written(folder, fits, cohort, file):
    written = pd.read_csv(folder / "results" / "study" / f"{file}.tsv", sep="\t")
    own = hugedcm.table(fits, file.rpartition("/")[2], cohort)
    pd.testing.assert_frame_equal(
        own, written.drop(columns="note"), check_dtype=False, rtol=1e-10, atol=1e-12
    )


def test_a_stored_cohort_is_the_studys(folder, cohort):
    stored = hugedcm.load(folder / "results" / "study" / "cohort.npz")
    assert stored.ids == cohort.ids
    assert np.array_equal(stored.subjects[-1].runs[0].bold, cohort.subjects[-1].runs[0].bold)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("network", "Cluster 2 (5 subjects)"),
        ("evidence", "best"),
        ("assignments", "known group: patient"),
        ("clusters", "cluster 1 (n = 7)"),
    ],
)
def test_each_figure_shows_the_chosen_fit(fits, cohort, name, text):
    texts = hugedcm.plot(fits, name, cohort).findobj(lambda artist: hasattr(artist, "get_text"))
    assert text in [one.get_text() for one in texts]


def test_misuse_is_named(folder, fits, cohort, tmp_path):
    study, other = folder / "study.yaml", hugedcm.load(write_study(tmp_path / "other.yaml"))
    calls = {
        "did you mean 'assignments'": lambda: hugedcm.table(fits, "asignments"),
        "needs the cohort": lambda: hugedcm.table(fits, "fit_quality"),
        "no covariates": lambda: hugedcm.table(fits, "covariates"),
        "another model": lambda: hugedcm.table(fits, "fit_quality", other),
        "or another model": lambda: hugedcm.table(
            fits, "subjects", replace(cohort, model=PosteriorsModel(("a",), (True,)))
        ),
        "model differs": lambda: hugedcm.predict(fits, other),
        "not Cohort": lambda: hugedcm.plot(cohort),
        "cohort from `load`": lambda: hugedcm.predict(fits, study),
        "restarts": lambda: hugedcm.fit(study, inversion={"restart": 2}),
        "exceeds the 12": lambda: hugedcm.fit(study, cohort, inversion={"clusters": [13]}),
        "decides the cohort": lambda: hugedcm.fit(study, cohort, data={"tr": 1}),
        "finds no clusters": lambda: hugedcm.fit(study, inversion={"scheme": "single_subject"}),
        "no such file": lambda: hugedcm.load(tmp_path / "posterior.npz"),
        "only a study file": lambda: hugedcm.load(folder / "results" / "study", data={}),
    }
    for message, call in calls.items():
        with pytest.raises(hugedcm.InputError, match=message):
            call()


def test_importing_the_package_loads_no_library():
    code = "import sys, hugedcm; print(sorted({'numpy', 'pandas'} & {*sys.modules}), dir(hugedcm))"
    output = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert output.startswith("[] ")
    assert "'predict'" in output
