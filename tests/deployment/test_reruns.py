"""What runs again, and what the tables do not depend on."""

import os
import shutil

import pytest
from deployment.studies import EVENTS, TABLES, assert_same_tables, job_counts, results, write_tiny
from running import REPOSITORY, hugedcm, run, snakemake, write_study

INVERSION = {"fit_shared": 1, "invert": 2, "select_restart": 2, "select_model": 1}


@pytest.fixture
def pending(reference):
    """The jobs that would run after these changes to the finished study, which are then undone."""

    def dry_run(**changes):
        study = write_tiny(reference.parent, **changes)
        return job_counts(hugedcm("run", study, "--out", reference, "--", TABLES, "--dry-run"))

    yield dry_run
    write_tiny(reference.parent)


def test_a_second_run_does_nothing(reference):
    study = write_tiny(reference.parent)  # Saved anew, with the same settings.
    assert "Nothing to be done" in hugedcm("run", study, "--out", reference, "--", TABLES)


@pytest.mark.parametrize(
    ("changes", "jobs"),
    [
        (
            {"inversion": {"clusters": [1, 2, 3]}},
            {"invert": 1, "select_restart": 1, "select_model": 1},
        ),
        ({"inversion": {"tolerance": 0.01}}, INVERSION),
        ({"simulation": {"snr": 2}}, INVERSION | {"simulate": 1}),
    ],
    ids=["another K", "inversion setting", "simulation setting"],
)
def test_a_changed_setting_reruns_what_depends_on_it(pending, changes, jobs):
    assert pending(**changes) == jobs


def test_a_changed_input_reruns_what_depends_on_it(pending, reference, tmp_path):
    events = reference.with_name("events.tsv")
    kept = shutil.copy2(events, tmp_path)
    try:
        events.write_text(EVENTS.replace("130", "132"))
        assert pending() == INVERSION | {"simulate": 1}
    finally:
        shutil.copy2(kept, events)


def test_two_cores_and_batches_of_one_give_the_same_tables(reference, tmp_path):
    study = write_tiny(tmp_path, inversion={"batch_size": 1})
    output = hugedcm("run", study, "--out", tmp_path, "--cores", 2, "--verbose", "--", TABLES)
    assert job_counts(output)["invert"] == 4
    assert_same_tables(tmp_path, reference)


def test_another_snakefile_can_use_the_rules_as_a_module(reference, tmp_path):
    write_tiny(tmp_path)
    (tmp_path / "Snakefile").write_text(f"""
module hugedcm:
    snakefile: {str(REPOSITORY / "Snakefile")!r}
    config: {{"studies": ["tiny.yaml"], "output": "dcm"}}

use rule * from hugedcm as hugedcm_*

rule mine:
    input: "dcm/tiny/true_parameters.tsv"
    output: "copy.tsv"
    shell: "cp {{input}} {{output}}"
""")
    run("snakemake", "mine", "--cores", 1, cwd=tmp_path)
    assert (tmp_path / "copy.tsv").read_bytes() == results(reference)["tiny/true_parameters.tsv"]
    rest = job_counts(run("snakemake", "hugedcm_all", "--dry-run", cwd=tmp_path))
    assert rest["hugedcm_invert"] == rest["hugedcm_draw_fit"] == 2
    assert "hugedcm_simulate" not in rest


def test_kernels_of_an_earlier_release_do_not_stand_in_for_the_study(tmp_path):
    marker = tmp_path / "results" / ".kernels_fmri"
    marker.parent.mkdir()
    marker.touch()
    os.utime(marker, (0, 0))
    study = write_study(tmp_path / "study.yaml")
    planned = job_counts(snakemake(tmp_path, "--dry-run", "--configfile", study))
    assert planned.keys() >= {"compile_kernels", "fit_shared", "write_report"}
