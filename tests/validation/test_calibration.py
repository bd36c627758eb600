"""The calibration's rules, without its costly draws."""

import json
from pathlib import Path

import pytest
from deployment.studies import job_counts
from running import REPOSITORY, rows, run, snakemake, write_study

from hugedcm.core.errors import InputError
from hugedcm.validation.calibration.experiments import EXPERIMENTS, Batch, real_priors, run_batch
from hugedcm.workflow.calibration import CalibrationPlan
from hugedcm.workflow.plan import Plan

SETTINGS = {"studies": [], "calibration": {"most_draws": 1}}


def configured(folder):
    """The options for Snakemake, and the plan that it will make."""
    (folder / "config.json").write_text(json.dumps(SETTINGS))
    plan = Plan(SETTINGS | {"output": str(folder / "results")}, Path("config.json"))
    trials = CalibrationPlan(plan, REPOSITORY / "config" / "studies")
    return ("--cores", 1, "--configfile", "config.json"), trials


def touch(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    return path


def test_the_rules_tabulate_and_draw_what_the_draws_hold(tmp_path):
    options, trials = configured(tmp_path)
    touch(tmp_path / "results" / ".kernels_fmri")
    for experiment in "error_rates", "grid":
        for file in map(Path, trials.batches(experiment)):
            factors = json.loads(trials.job(experiment, file.stem))["factors"]
            row = {"draw": 1, "K": 2, "log_bayes_factor": 20 * factors["separation"] - 4}
            row |= {"answer": "subgroups" if factors["separation"] else "one_group", "subgroups": 2}
            touch(file).write_text(json.dumps({"factors": factors, "rows": [row]}))
    figure, table = (f"results/calibration/error_rates.{kind}" for kind in ("png", "tsv"))
    jobs = job_counts(snakemake(tmp_path, figure, table, *options))
    assert jobs == {"draw_calibration": 1, "tabulate_calibration": 1}
    assert (tmp_path / figure).read_bytes()[1:4] == b"PNG"
    assert [row["strong_evidence"] for row in rows(tmp_path / table)] == list("000000111")


def test_no_two_rows_share_a_seed(tmp_path, monkeypatch):
    _, trials = configured(tmp_path)
    seeds = []
    for experiment in "error_rates", "linear":
        monkeypatch.setitem(EXPERIMENTS, experiment, lambda batch: [{"seed": batch.seeds[1]}])
        for file in map(Path, trials.batches(experiment)):
            run_batch(trials.job(experiment, file.stem), tmp_path / "draws.json")
            seeds.append(json.loads((tmp_path / "draws.json").read_text())["rows"][0]["seed"])
    assert len(set(seeds)) == len(seeds) == 18


def test_the_tables_kept_in_git_do_not_stand_in_for_a_run(tmp_path):
    options, _ = configured(tmp_path)
    for kept in (REPOSITORY / "results" / "calibration").glob("*.*"):
        touch(tmp_path / "results" / "calibration" / kept.name)
    jobs = job_counts(snakemake(tmp_path, "calibration", "--dry-run", *options))
    assert jobs.keys() >= {"calibrate", "tabulate_calibration", "draw_calibration"}


@pytest.mark.parametrize(
    ("landmark", "message"),
    [
        (("A[R1->R3]", "age"), "no parameter .* did you mean"),
        (("A[R1->R2]", "age"), "no number for 'age' of sub-01"),
        (("A[R1->R2]", "group"), "no number for 'group'"),
    ],
)
def test_a_landmark_that_the_study_lacks_is_refused(study, landmark, message):
    with pytest.raises(InputError, match=message):
        next(real_priors(Batch(study, {}, {}, landmark)))


def test_a_study_may_be_named_calibration(tmp_path):
    study = write_study(tmp_path / "study.yaml", name="calibration")
    assert "select_model" in job_counts(snakemake(tmp_path, "--dry-run", "--configfile", study))


def test_another_snakefile_finds_the_shipped_studies(tmp_path):
    (tmp_path / "Snakefile").write_text(f"""
module hugedcm:
    snakefile: {str(REPOSITORY / "Snakefile")!r}
    config: {SETTINGS!r}

use rule * from hugedcm as hugedcm_*
""")
    planned = run("snakemake", "hugedcm_calibration", "--dry-run", cwd=tmp_path)
    assert "hugedcm_calibrate" in job_counts(planned)
