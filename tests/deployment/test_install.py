"""Installed from a wheel or from git, with no checkout in reach."""

import os
import re
import shutil
import site
import sys
import tomllib
import venv

import pytest
import yaml
from deployment.studies import TABLES, can_unshare, output_of, results, write_tiny
from running import REPOSITORY

PIP = ["-m", "pip", "--quiet", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]
SOURCES = "pyproject.toml Snakefile config envs profiles report rules scripts src README.md LICENSE"


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """The working tree as a repository of one commit."""
    folder = tmp_path_factory.mktemp("source")
    for name in [*SOURCES.split(), ".gitignore"]:
        if (path := REPOSITORY / name).exists():
            (shutil.copytree if path.is_dir() else shutil.copy)(path, folder / name)
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init"], ["add", "."], [*identity, "commit", "-m", "Test"]):
        output_of("git", *arguments, cwd=folder)
    return folder


@pytest.fixture
def environment(tmp_path, monkeypatch):
    """A new venv that borrows the running one's third-party packages, but not its hugedcm."""
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.chdir(tmp_path)
    venv.create(folder := tmp_path / "venv", symlinks=True)
    (packages,) = folder.glob("lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    return folder


def install(environment, requirement):
    python = environment / "bin" / "python"
    output_of(python, *PIP, "install", "--ignore-installed", *OFFLINE, requirement)
    where = "from hugedcm.workflow.launch import workflow_folder; print(workflow_folder())"
    assert output_of(python, "-c", where).startswith(str(environment))
    command = environment / "bin" / "hugedcm"
    output_of(command, "examples", "examples")
    assert "No errors" in output_of(command, "check", "examples/two_region.yaml")
    return command


@pytest.mark.slow
def test_a_wheel_runs_read_only_and_without_a_home(source, environment, reference, tmp_path):
    output_of(sys.executable, *PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, source)
    command = install(environment, *tmp_path.glob("*.whl"))
    run = [command, "run", write_tiny(tmp_path), "--out", "out", "--cores", 1, "--", TABLES]
    if can_unshare("--mount"):  # Root would write whatever the permissions.
        run = ["unshare", "--mount", "sh", "-c", 'mount -r -B venv venv && "$@"', "sh", *run]
    else:
        output_of("chmod", "-R", "a-w", environment)
    (tmp_path / "file").touch()
    usual = {key: one for key, one in os.environ.items() if not re.match("XDG_|NUMBA_CACHE", key)}
    output_of(*run, env=usual | {"HOME": str(tmp_path / "file" / "home")})
    assert results(tmp_path / "out") == results(reference)
    logs = [*(tmp_path / "out").glob(".logs/*"), *(tmp_path / "out" / "tiny").rglob("*.log")]
    assert [log.stem for log in logs if "compiling" in log.read_text()] == ["compile_kernels_fmri"]


@pytest.mark.slow
def test_an_install_from_git_runs(source, environment, reference, tmp_path):
    command = install(environment, f"git+{source.as_uri()}")
    output_of(command, "run", write_tiny(tmp_path), "--out", "out", "--cores", 1, "--", "tables")
    assert results(tmp_path / "out") == results(reference)


def test_the_conda_environment_has_the_package_s_dependencies():
    project = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
    conda = yaml.safe_load((REPOSITORY / "envs" / "hugedcm.yaml").read_text())["dependencies"]
    needed = {one for one in project["dependencies"] if not one.startswith("snakemake")}
    listed = {one.replace(" ", "").replace("matplotlib-base", "matplotlib") for one in conda}
    assert listed == needed | {f"python{project['requires-python']}"}
