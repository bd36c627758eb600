"""Jobs share a process, and nothing else."""

import os
import signal
from types import SimpleNamespace

import pytest
from running import REPOSITORY

from hugedcm.workflow import workers

PID = "import os; open('pids', 'a').write(f'{os.getpid()} ')\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run_code(code, **variables):
        (tmp_path / "script.py").write_text(PID + code)
        return workers.run_script("script.py", variables)

    yield run_code
    workers._dismiss_idle()


def test_a_process_serves_until_a_job_fails_or_it_is_killed(run, tmp_path):
    assert run("left = 1; print('no answer')") == run("assert 'left' not in globals()") == 0
    assert run("raise SystemExit(3)") == 3
    assert run("assert os.environ['TMPDIR'] == 'own'", TMPDIR="own") == 0
    (idle,) = workers._idle
    idle.kill()
    idle.wait()
    assert run("") == 0
    first, second, third, fourth, fifth = (tmp_path / "pids").read_text().split()
    assert first == second == third != fourth != fifth


def test_each_job_has_its_own_log_and_warnings(run, tmp_path, capfd):
    for name in "ab":
        code = f"""
import logging, types
from hugedcm.workflow.job import job
with job(types.SimpleNamespace(rule="{name}", wildcards=[], log=["{name}"], threads=1)):
    logging.getLogger("hugedcm").warning("from {name}")
"""
        assert run(code) == 0
    assert "from b" not in (tmp_path / "a").read_text()
    assert capfd.readouterr().err == "warning: a: from a\nwarning: b: from b\n"


def script(folder, **changes):
    given = dict.fromkeys(workers._NEEDS_OWN_PROCESS) | {"local_path": folder / "invert.py"}
    given |= {
        "is_local": True,
        "resources": {},
        "rulename": "invert",
        "wildcards": ["s"],
        "log": [],
    }
    return SimpleNamespace(**given | changes)


def test_other_workflows_and_environments_keep_their_own_process(tmp_path):
    started = []
    for one in script(tmp_path), script(REPOSITORY / "scripts", conda_env="environment"):
        workers._execute(lambda own, *_, **__: started.append(own), one, "absent.py")
    assert len(started) == 2


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_a_killed_job_is_named(run, tmp_path, capfd):
    (tmp_path / "killed.py").write_text(f"import os; os.kill(os.getpid(), {int(signal.SIGKILL)})")
    with pytest.raises(workers.subprocess.CalledProcessError):
        workers._execute(None, script(REPOSITORY / "scripts"), "killed.py")
    assert "error: invert s: a job was ended by SIGKILL, as happens" in capfd.readouterr().err
