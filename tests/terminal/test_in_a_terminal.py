"""`hugedcm run` in a pseudo-terminal of 80 columns."""

import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

import images
import numpy as np
import psutil
import pytest
from deployment.studies import write_image_study
from running import write_study

pty = pytest.importorskip("pty")
termios = pytest.importorskip("termios")

ESCAPE = re.compile(r"\x1b\[[\d;?]*[A-Za-z]")


def hear_interrupts():
    """A shell starts its background jobs deaf to Ctrl-C, and their children inherit that."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def in_terminal(*arguments, cwd, on_output=None):
    """The exit code, and all that was sent to the terminal."""
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    usual = {key: one for key, one in os.environ.items() if key not in ("COLUMNS", "LINES")}
    command, sent = [sys.executable, "-m", "hugedcm", *map(str, arguments)], b""
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    environment = usual | {"TERM": "xterm", "PYTHONIOENCODING": "utf-8"}
    with subprocess.Popen(
        command,
        cwd=cwd,
        env=environment,
        start_new_session=True,
        preexec_fn=hear_interrupts,
        **streams,
    ) as run:
        os.close(theirs)
        with suppress(OSError):  # How Linux tells that every writer has gone.
            while more := os.read(ours, 4096):
                sent += more
                if on_output and on_output(run, sent):
                    on_output = None
    os.close(ours)
    return run.returncode, sent.decode()


def screen(sent):
    """The lines that stay, after the cursor's moves and the erasures."""
    lines, row = [""], 0
    for part in re.split(f"({ESCAPE.pattern}|\n)", sent.replace("\r", "")):
        if part == "\n":
            row += 1
            lines += [""] * (row == len(lines))
        elif part == "\x1b[1A":
            row -= 1
        elif part == "\x1b[2K":
            lines[row] = ""
        elif not ESCAPE.fullmatch(part):
            lines[row] += part
    return "\n".join(lines).rstrip().splitlines()


def shows_its_cursor(sent):
    return sent.rfind("\x1b[?25h") >= sent.rfind("\x1b[?25l")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("terminal")
    code, sent = in_terminal("run", write_study(folder / "s.yaml"), "--cores", 1, cwd=folder)
    assert code == 0, sent
    return folder, sent


def test_a_bar_shows_the_stage_and_the_time_left(finished):
    frames = [one for one in ESCAPE.sub("", finished[1]).split("\r") if "━" in one]
    pattern = r"(Drawing figures|Fitting one group).* \d+/\d+ jobs, about \d+ (s|min) left"
    assert any(re.search(pattern, one) for one in frames)
    assert max(len(one.rstrip("\n")) for one in frames) <= 80
    counts = [int(found[1]) for one in frames if (found := re.search(r"(\d+)/\d+ jobs", one))]
    assert counts == sorted(counts) and counts[0] < counts[-1]


def test_only_the_answer_stays(finished):
    lines = screen(finished[1])
    assert lines[0].startswith("tiny: 12 simulated subjects")
    assert "These data are simulated, and say nothing about real people." in lines
    assert "The data favour 2 subgroups." in lines
    assert lines[-1] == "The report is results/tiny/report.html"
    assert len(lines) <= 30 and max(map(len, lines)) <= 80
    assert not re.search("━|jobs|Snakemake", "".join(lines)) and shows_its_cursor(finished[1])


def test_verbose_gives_snakemake_s_output_and_the_answer_again(finished):
    code, sent = in_terminal("run", "s.yaml", "--verbose", cwd=finished[0])
    assert code == 0 and "━" not in sent.partition("tiny: ")[2]
    assert "Building DAG of jobs" in sent and "The data favour 2 subgroups." in sent


def test_a_failure_that_all_runs_share_is_shown_once(tmp_path):
    study = write_image_study(tmp_path, ids := ["ann", "bo", "cy", "di"])
    for one in ids:
        images.save(tmp_path / "func" / f"{one}.nii", np.ones_like(images.noisy_run(180)))
    code, sent = in_terminal("run", study, "--cores", 1, cwd=tmp_path)
    text = " ".join(" ".join(screen(sent)).split())
    assert code == 1 and "Traceback" not in sent and shows_its_cursor(sent)
    assert text.count("region 'R1'") == text.count("region 'R2'") == 1
    assert text.count("error:") == text.count("The same for 3 more: bo; cy; di") == 2
    log = re.search(r"failed while extracting the regions\. The log is (\S+)", text)[1]
    assert "region 'R1'" in (tmp_path / log).read_text()


def test_ctrl_c_ends_every_process_without_a_traceback(tmp_path):
    started = []

    def interrupt(run, sent):
        if b"jobs," in sent:
            started.extend(psutil.Process(run.pid).children(recursive=True))
            os.killpg(run.pid, signal.SIGINT)
        return started

    study = write_study(tmp_path / "s.yaml")
    code, sent = in_terminal("run", study, "--cores", 1, cwd=tmp_path, on_output=interrupt)
    assert code == 130 and shows_its_cursor(sent)
    assert screen(sent)[-1].startswith("Interrupted.") and "Traceback" not in sent
    assert started and not psutil.wait_procs(started, timeout=10)[1]
