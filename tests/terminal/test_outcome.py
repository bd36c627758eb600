"""The last lines, from reports that were made in this process and from Snakemake's events."""

import json

import pytest
from report.jobs import plan_for, run_figures, run_inversion, run_report
from running import write_study

from hugedcm.report.page import Answer, render
from hugedcm.report.quality import warning_count
from hugedcm.terminal.outcome import tell_outcome
from hugedcm.terminal.progress import Progress
from hugedcm.terminal.watching import Watcher
from hugedcm.workflow.events import MARK
from hugedcm.workflow.job import tell

PLANNED = {"event": "planned", "left": {}, "has_report": True}


def started(number):
    name = f"invert {number}"
    return {"event": "started", "job": number, "rule": "invert", "name": name, "logs": [name]}


@pytest.fixture
def outcome(study, tmp_path, capsys):
    def after(*output, code=0, study=study):
        watcher = Watcher(tmp_path, Progress(""), is_echoed=False)
        for one in output:
            watcher.listen(f"{one if isinstance(one, str) else MARK + json.dumps(one)}\n")
        capsys.readouterr()
        tell_outcome(study, tmp_path, watcher, code, in_full=False)
        return "".join(capsys.readouterr())

    return after


def write_page(folder, warnings=()):
    folder.mkdir()
    answer = Answer(
        "Two <groups> & more.", ["It's 'so'."], ["Mind </li>.", *warning_count(warnings)]
    )
    (folder / "report.html").write_text(render("t", "Subtitle", "A note.", answer, []), "utf-8")
    (folder / "warnings.txt").write_text("".join(f"{one}\n" for one in warnings))


def test_the_answer_is_in_the_report_s_words(outcome, tmp_path):
    write_page(tmp_path / "tiny", warnings := [f"kind {letter}" for letter in "abcdefg"])
    output = outcome(PLANNED)
    assert "\nA note.\nTwo <groups> & more.\nIt's 'so'.\n- Mind </li>.\n\nThe report is" in output
    assert [one for one in warnings if f"warning: {one}\n" in output] == warnings[:5]
    assert f"and 2 more; see {tmp_path / 'tiny' / 'warnings.txt'}" in output


def test_a_report_that_was_not_asked_for_is_not_quoted(outcome, tmp_path):
    write_page(tmp_path / "tiny")
    output = outcome(PLANNED | {"has_report": False})
    assert "The results are in" in output and "groups" not in output


def test_single_subjects(outcome, tmp_path):
    file = write_study(tmp_path / "s.yaml", inversion={"scheme": "single_subject"})
    plan = plan_for(tmp_path, file)
    for stage in run_inversion, run_figures, run_report:
        stage(plan, "tiny")
    (tmp_path / "tiny" / "single_subject" / "warnings.txt").write_text("of one subject\n")
    output = outcome(PLANNED, study=plan.studies["tiny"])
    assert "12 of 12 single-subject fits converged.\n" in output
    assert "warning: of one subject\n" in output


def test_a_cluster_job_s_cause_comes_from_its_log(outcome, tmp_path):
    events = [PLANNED]
    for number in range(3):
        tell("error", f"invert {number}", ["every restart failed"], tmp_path / f"invert {number}")
        events += [started(number), {"event": "failed", "job": number, "text": "status FAILED"}]
    events.append({"event": "error", "text": "At least one job did not complete successfully."})
    assert outcome(*events, code=1).splitlines() == [
        "error: every restart failed",
        f"The run failed while looking for subgroups. The log is {tmp_path / 'invert 0'}",
    ]


@pytest.mark.parametrize(
    ("output", "remark", "cause"),
    [
        ([], "status OUT_OF_MEMORY", "status OUT_OF_MEMORY"),
        ([], "", "a job ended without a word"),
        (["Traceback (most recent call last):", "  File", "ImportError: x"], "", "ImportError: x"),
        ([{"event": "error", "text": "Missing files"}], "", "Missing files"),
    ],
)
def test_a_job_that_could_not_say_why(outcome, output, remark, cause):
    failed = {"event": "failed", "job": 0, "text": remark}
    told = outcome(PLANNED, started(0), *output, failed, code=1)
    assert told.count(cause) == told.count("error:") == 1


def test_an_option_that_snakemake_refuses_is_named_without_its_usage(outcome):
    told = outcome("usage: snakemake [-h]", "snakemake: error: unrecognized arguments: -z", code=2)
    assert told == "error: Snakemake: unrecognized arguments: -z\nThe run failed.\n"
