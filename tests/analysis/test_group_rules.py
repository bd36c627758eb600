"""The rules of single-subject fits and known groups, on a simulated likeness of the tutorial."""

import itertools

import numpy as np
import pytest
import scipy.io
from running import rows, snakemake, write_study

from hugedcm.validation.zeidman2019 import PARAMETER

SWITCHED = ["B[Words:lvF->lvF]", "B[Words:lvF->rdF]", "A[rdF->lvF]", PARAMETER]
STUDY = {
    "name": "likeness",
    "data": {"tr": 2.0, "te": 0.04},
    "model": {
        "regions": ["lvF", "rdF"],
        "connections": ["lvF <-> rdF"],
        "driving": {"Task": ["lvF"]},
        "modulating": {"Words": ["lvF -> lvF", "lvF -> rdF", "rdF -> rdF"]},
        "steps_per_scan": 4,
    },
    "simulation": {
        "scans": 60,
        "snr": 5,
        "inputs": {
            "Task": {"onsets": [4], "every": 30, "duration": 12},
            "Words": {"onsets": [30], "every": 60, "duration": 30},
        },
        "covariates": {"LI": {"mean": 0, "sd": 1}},
        "connectivity_sd": 0.03,
        "groups": [{"subjects": 5, "parameters": {"A[lvF->rdF]": 0.4, "C": 0.8, "B": 0.3}}],
    },
    "inversion": {"scheme": "single_subject"},
    "group": {
        "covariates": ["LI"],
        "parameters": SWITCHED,
        # The tutorial's winner is number 15, so there must be as many.
        "models": {
            f"m{number}": {"without": list(itertools.compress(SWITCHED, off))}
            for number, off in enumerate(itertools.product([0, 1], repeat=4), start=1)
        },
        "families": {"task": {"words and pictures": [*range(1, 9)], "words": [*range(9, 17)]}},
        "refit": True,
    },
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    output = tmp_path_factory.mktemp("group")
    study = write_study(output / "study.yaml", STUDY)
    files = "group/tutorial.tsv", "single_subject/GCM.mat", "single_subject/bold.png"
    targets = [f"results/likeness/{file}" for file in files]
    snakemake(output, *targets, "--cores", 1, "--configfile", study)
    return output / "results/likeness"


def test_reduction_comes_near_refitting_for_a_parameter_that_is_absent(folder):
    found = rows(folder / "group/subject_evidence.tsv")
    reduced, refitted = (
        np.array([float(row[column]) for row in found if row["model"] == "3"])
        for column in ("log_evidence", "refit_log_evidence")
    )
    assert refitted.all()
    # Far less than the 3 nats at which a difference is read.
    np.testing.assert_allclose(reduced, refitted, atol=0.5)


def test_the_fits_are_exported_and_drawn(folder):
    gcm = scipy.io.loadmat(folder / "single_subject/GCM.mat", simplify_cells=True)["GCM"]
    fits = rows(folder / "single_subject/fits.tsv")
    assert [dcm["F"] for dcm in gcm] == pytest.approx([float(row["free_energy"]) for row in fits])
    assert (folder / "single_subject/bold.png").read_bytes().startswith(b"\x89PNG")


def test_the_table_beside_the_tutorial_is_of_this_run(folder):
    *_, last = rows(folder / "group/tutorial.tsv")
    (summary,) = rows(folder / "group/prediction_summary.tsv")
    assert last["ours"].startswith(f"r = {float(summary['correlation']):.2f},")
    assert last["note"] == "simulated"
