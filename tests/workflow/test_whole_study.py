"""One small simulated study through `hugedcm run`, with what the manual promises of its results."""

import hashlib

import numpy as np
import pytest
import yaml
from running import hugedcm, rows, write_study

from hugedcm.analysis import mcmc
from hugedcm.io.stored.archive import FORMAT_VERSION
from hugedcm.io.stored.cohort import load_stored_cohort
from hugedcm.io.stored.fit import load_fit
from hugedcm.models.fmri.kernels.forward import predict
from hugedcm.workflow.job import as_param

CHAINS = {"warmup": 40, "sweeps": 200, "seed": 0}
COLUMNS = {
    "model_selection.tsv": "K free_energy log_bayes_factor occupied_clusters balanced_purity",
    "restarts.tsv": "K restart free_energy iterations converged",
    "K2/assignments.tsv": "participant_id cluster p_1 p_2",
    "K2/subjects.tsv": "participant_id parameter mean sd",
    "K2/clusters.tsv": "cluster parameter mean lower upper",
    "K2/fit_quality.tsv": "participant_id region explained_variance",
    "mcmc/K2/clusters.tsv": "cluster parameter mean lower upper psrf ess",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    base = tmp_path_factory.mktemp("whole")
    (base / "events.tsv").write_text(
        "onset\tduration\ttrial_type\n10\t16\tu\n50\t16\tu\n95\t16\tu\n"
    )
    study = write_study(
        base / "study.yaml",
        data={"events": "events.tsv"},
        simulation={"inputs": None},
        mcmc={"clusters": 2, "chains": 2, **CHAINS},
    )
    output = hugedcm("run", study, "--out", base / "out", "--cores", 2)
    (base / "output.txt").write_text(output, encoding="utf-8")
    return base / "out" / "tiny"


@pytest.mark.parametrize("table", COLUMNS)
def test_tables_have_their_columns_no_missing_value_and_admit_to_simulation(folder, table):
    content = rows(folder / table)
    assert set(COLUMNS[table].split()) <= content[0].keys()
    assert not {cell.lower() for row in content for cell in row.values()} & {
        "n/a",
        "nan",
        "inf",
        "",
    }
    assert {row["note"] for row in content} == {"simulated"}


def test_without_a_terminal_the_output_is_a_few_plain_lines(folder):
    output = (folder.parents[1] / "output.txt").read_text(encoding="utf-8")
    assert "The data favour 2 subgroups.\n" in output
    assert f"The report is {folder / 'report.html'}\n" in output
    assert len(output.splitlines()) <= 30 and "\x1b" not in output and "jobid" not in output


def test_the_two_groups_are_found(folder):
    one, two = rows(folder / "model_selection.tsv")
    assert (float(two["log_bayes_factor"]), float(two["balanced_purity"])) == (0, 1)
    difference = float(one["free_energy"]) - float(two["free_energy"])
    assert float(one["log_bayes_factor"]) == pytest.approx(difference, abs=1e-6)
    assert difference < -3
    restarts = [(row["K"], row["restart"]) for row in rows(folder / "restarts.tsv")]
    assert restarts == [("1", "1"), ("1", "2"), ("2", "1"), ("2", "2")]


def test_explained_variance_is_that_of_the_tabled_means_after_drift(folder):
    cohort, table = load_stored_cohort(folder / "cohort.npz"), rows(folder / "K2" / "subjects.tsv")
    means = {
        row["parameter"]: float(row["mean"]) for row in table if row["participant_id"] == "sub-01"
    }
    run, parameters = (
        cohort.subjects[0].runs[0],
        [means[name] for name in cohort.model.network.names],
    )
    residual = run.bold - predict(cohort.model, [run.design], np.array([parameters]))[0]
    left, total = (np.polyfit(np.arange(80), one, 1, full=True)[1] for one in (residual, run.bold))
    tabled = [
        float(row["explained_variance"]) for row in rows(folder / "K2" / "fit_quality.tsv")[:2]
    ]
    np.testing.assert_allclose(tabled, 1 - left / total, atol=1e-9)


def test_the_posterior_opens_without_pickle_or_the_library(folder):
    with np.load(folder / "K2" / "posterior.npz", allow_pickle=False) as stored:
        arrays = dict(stored)
    assert arrays["format_version"] == FORMAT_VERSION
    clusters = [int(row["cluster"]) for row in rows(folder / "K2" / "assignments.tsv")]
    assert clusters == (arrays["assignments"].argmax(axis=1) + 1).tolist()
    assert load_fit(folder / "K2" / "posterior.npz").participant_ids == tuple(
        arrays["participant_ids"]
    )


def test_the_resolved_study_has_defaults_versions_and_checksums(folder):
    record = yaml.safe_load((folder / "study.resolved.yaml").read_text(encoding="utf-8"))
    assert record["study"]["inversion"]["scheme"] == "collapsed"
    assert record["versions"]["numpy"] == np.__version__
    events = (folder.parents[1] / "events.tsv").read_bytes()
    assert record["sha256"] == {"events.tsv": hashlib.sha256(events).hexdigest()}


def test_every_figure_is_drawn(folder):
    kinds = "assignments", "clusters", "weights", "bold"
    expected = {"evidence.png", *(f"K{k}_{kind}.png" for k in (1, 2) for kind in kinds)}
    assert expected <= {path.name for path in (folder / "figures").iterdir() if path.stat().st_size}


def test_an_interrupted_chain_resumes_to_the_same_end(folder, tmp_path, monkeypatch, caplog):
    arguments = folder / "cohort.npz", folder / "inversion" / "shared.npz", as_param(CHAINS), 2, 1
    advance = mcmc.Chain.advance

    def interrupted(chain, *rest):
        if chain.done >= 100:
            raise KeyboardInterrupt
        advance(chain, *rest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(mcmc, "SECONDS_BETWEEN_CHECKPOINTS", -1)
        patch.setattr(mcmc.Chain, "advance", interrupted)
        mcmc.run_chain(*arguments, tmp_path / "chain.npz")
    with caplog.at_level("INFO"):
        mcmc.run_chain(*arguments, tmp_path / "chain.npz")
    assert "resuming at sweep 100" in caplog.text
    assert (tmp_path / "chain.npz").read_bytes() == (folder / "mcmc/K2/chain_1.npz").read_bytes()
    assert [path.name for path in tmp_path.iterdir()] == ["chain.npz"]


def test_resting_state_is_refused_with_the_reason(tmp_path):
    study = write_study(tmp_path / "rest.yaml", model={"driving": None})
    output = hugedcm("run", study, "--out", tmp_path / "out", succeeds=False)
    assert "rest.yaml" in output
    assert "resting-state" in output
    assert not (tmp_path / "out").exists()
