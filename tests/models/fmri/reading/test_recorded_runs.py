"""Recorded data through `hugedcm run`."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from recorded import EVENTS, ROIS, image, put, series, study_file
from running import hugedcm, rows
from spm_files import octave

from hugedcm.cli import main
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.text.tables import read_table, write_table
from hugedcm.models.fmri.model import degrees_of_freedom
from hugedcm.models.fmri.reading.loading import load_cohort
from hugedcm.study.reading import read_study

STUDIES = Path(__file__).parent / "studies"
FOLDER = "a b 'c' \"d\" $HOME {e} f=g"
IDS = ["../up", "=1+1", 'o\'b "c" $(touch x) {d}']
REGIONS = ["$V_1^$ {x}", "=../V 'b'"]
INPUT = "$go {task}"


def beside_its_data(shared, folder, name):
    shutil.copytree(shared / "data" / name, folder)
    shutil.copytree(STUDIES, folder, dirs_exist_ok=True)
    return folder / f"{name}.yaml"


@pytest.mark.slow
def test_real_localizer_goes_from_nifti_to_a_fitted_dcm(shared, tmp_path):
    study = beside_its_data(shared, tmp_path / "data", "pyhrf_localizer")
    hugedcm("run", study, "--out", tmp_path, "--cores", 1, "--", "cohorts", "tables")
    results = tmp_path / "pyhrf_localizer"
    explained = {r["region"]: r["explained_variance"] for r in rows(results / "K1/fit_quality.tsv")}
    assert min(float(explained[f"{side}_auditory"]) for side in ("left", "right")) >= 0.2
    assert {row["occupied_clusters"] for row in rows(results / "model_selection.tsv")} == {"1"}
    assert [row["voxels"] for row in rows(results / "voxels.tsv")] == ["2092", "1765", "868", "683"]
    warnings = (results / "warnings.txt").read_text()
    assert "TR" in warnings and "'left_auditory' is summarised by its mean" in warnings


@pytest.mark.slow
def test_warnings_of_extraction_are_kept_with_the_cohort(tmp_path):
    image(tmp_path / "a.nii", 0)
    rois = ROIS | {"V5": ROIS["V1"] | {"radius": 6}}
    study = study_file(tmp_path, {"bold": "a.nii", "rois": rois, "events": "events.tsv"})
    hugedcm("run", study, "--out", tmp_path, "--cores", 1, "--", "cohorts")
    warnings = load_stored_cohort(tmp_path / "study/cohort.npz").warnings
    assert sum("regions 'V1' and 'V5' share" in text for text in warnings) == 1


def test_real_long_table_gives_its_labelled_series(shared, tmp_path):
    cohort = load_cohort(read_study(beside_its_data(shared, tmp_path / "data", "astsa_pain")))
    assert [one.label for one in cohort.subjects].count("awake") == 14
    assert [one.runs[0].bold.shape for one in cohort.subjects] == [(128, 3)] * 26
    assert_allclose(cohort.subjects[0].runs[0].bold[0], [-0.269231, -0.153846, -0.705882])


def odd_study(tmp_path, data):
    folder = tmp_path / "in" / FOLDER
    write_table(folder / "people.tsv", {"participant_id": IDS, "dx": ["$a$", "=b", "=b"]})
    put(folder / "events.tsv", EVENTS.replace("task", INPUT))
    data |= {"participants": "people.tsv", "label": "dx", "events": "events.tsv", "tr": 2}
    model = {"regions": REGIONS, "connections": " -> ".join(REGIONS)}
    model["driving"] = {"task": [], INPUT: REGIONS[0]}
    inversion = {"clusters": 2, "restarts": 1, "shared_starts": 1}
    return study_file(folder, data, model=model, inversion=inversion, name="../{n} $x='y'")


def run_within(tmp_path, study, *targets):
    """The folder of results, once it is clear that nothing was written elsewhere."""
    out, before = tmp_path / "out" / FOLDER, set(tmp_path.rglob("*"))
    hugedcm("run", study, "--out", out, "--cores", 1, "--", *targets, cwd=tmp_path)
    assert all(
        out in (path, *path.parents) for path in set(tmp_path.rglob("*")) - before - {out.parent}
    )
    [results] = (path for path in out.iterdir() if not path.name.startswith("."))
    return results


@pytest.mark.slow
def test_odd_names_stay_text_from_images_to_a_gcm_that_is_a_study(tmp_path):
    (tmp_path / "in" / FOLDER / "img").mkdir(parents=True)
    for seed, one in enumerate(IDS):
        image(tmp_path / "in" / FOLDER / f"img/{one}.nii", seed)
    rois = dict(zip(REGIONS, ROIS.values(), strict=True))
    study = odd_study(tmp_path, {"bold": "img/{participant_id}.nii", "rois": rois})
    results = run_within(tmp_path, study)
    assert len(list(results.glob("timeseries/*.tsv"))) == len(IDS)
    assert read_table(results / "K2/assignments.tsv").text("participant_id") == IDS
    assert read_table(results / "voxels.tsv").text("region") == REGIONS * 3
    cells = [
        cell
        for path in results.rglob("*.tsv")
        for row in rows(path)
        for cell in (*row, *row.values())
    ]
    assert "'=1+1" in cells and not any(cell.startswith("=") for cell in cells)

    assert main(["init", str(results / "GCM.mat"), "--out", str(tmp_path / "again.yaml")]) == 0
    again = load_cohort(read_study(tmp_path / "again.yaml"))
    first = load_stored_cohort(results / "cohort.npz")
    assert (again.ids, again.model) == (tuple(IDS), first.model)
    for one, other in zip(again.subjects, first.subjects, strict=True):
        assert_allclose(one.runs[0].adjusted_bold, other.runs[0].adjusted_bold, atol=1e-10)
        assert degrees_of_freedom(one) == degrees_of_freedom(other)
        for key, value in vars(other.runs[0].design).items():
            assert_allclose(getattr(one.runs[0].design, key), value)

    script = "load GCM.mat; disp(GCM{3}.participant_id); printf('%.12g', full(GCM{3}.Ep.A(2, 1)))"
    name, coupling = octave(script, results)
    estimates = {r["parameter"]: r["mean"] for r in rows(results / "K2/subjects.tsv")}  # The last.
    assert name == IDS[2]
    assert float(coupling) == pytest.approx(float(estimates[f"A[{'->'.join(REGIONS)}]"]))


@pytest.mark.slow
def test_odd_names_stay_text_from_tables(tmp_path):
    (tmp_path / "in" / FOLDER / "ts").mkdir(parents=True)
    for seed, one in enumerate(IDS):
        columns = dict(zip(REGIONS, series(seed).T, strict=True))
        write_table(tmp_path / "in" / FOLDER / f"ts/{one}.tsv", columns)
    study = odd_study(tmp_path, {"timeseries": "ts/{participant_id}.tsv"})
    cohort = load_stored_cohort(run_within(tmp_path, study, "cohorts") / "cohort.npz")
    assert (cohort.ids, cohort.model.network.regions) == (tuple(IDS), tuple(REGIONS))
    assert np.array_equal(cohort.subjects[2].runs[0].bold, series(2))
