"""`subject_model: posteriors`, on simulated estimates and on some that SPM made."""

import doctest
import hashlib
import os
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from report.jobs import plan_for, run_figures, run_inversion, run_report
from running import REPOSITORY, TINY, rows, snakemake, write_study
from running import hugedcm as command
from spm_estimates import erp, observed, save_gcm, spectral
from spm_files import save

import hugedcm
from hugedcm import cli
from hugedcm.analysis import figures
from hugedcm.analysis.inversion import inverter_for
from hugedcm.analysis.subjects import fit_each
from hugedcm.core.errors import InputError
from hugedcm.group.gaussian import Gaussian
from hugedcm.models.posteriors.model import PosteriorsModel
from hugedcm.study.checking import check_study
from hugedcm.study.document import parse_study
from hugedcm.study.reading import read_study
from hugedcm.study.subjects import SingleSubject

BASE = {"subject_model": "posteriors", "data": {"gcm": "GCM.mat"}}
QUICK = {"clusters": [1, 2], "restarts": 1, "null_draws": 0}
REAL = Path(os.environ.get("HUGEDCM_TEST_DATA", "")) / "reference/spm/mat/GCM_three_subjects.mat"
PLANTED = {"A[PCC->mPFC]": 0.3, "A[mPFC->PCC]": -0.3}


def simulate(folder, layout, shifts):
    """A GCM of subjects who vary by a fifth of the prior's SD about its mean plus their shift."""
    random, prior = np.random.default_rng(0), layout.prior
    fits = []
    for shift in shifts:
        truth = prior.mean + [shift.get(name, 0) for name in layout.names]
        truth += prior.sd / 5 * random.normal(size=len(truth))
        fits.append(observed(prior, truth, random, strength=20))
    means, covariances = np.array([f.mean for f in fits]), np.array([f.covariance for f in fits])
    save_gcm(folder / "GCM.mat", layout, means, covariances)
    return means, covariances


def run_jobs(file):
    plan = plan_for(file.parent / "results", file)
    for jobs in run_inversion, run_figures, run_report:
        jobs(plan, file.stem)
    return file.parent / "results" / file.stem


def prose(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    return re.sub(r"<[^>]*>", " ", page.partition("<body>")[2])


@pytest.fixture(scope="module")
def planted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("planted")
    estimates = simulate(folder, spectral(), [{}] * 14 + [PLANTED] * 10)
    study = write_study(folder / "rest.yaml", BASE, inversion=QUICK | {"null_draws": 19})
    command("run", study, "--cores", 1, cwd=folder)
    return folder, folder / "results" / "rest", estimates


def test_the_command_finds_planted_groups_and_what_separates_them(planted):
    _, results, _ = planted
    [verdict] = rows(results / "verdict.tsv")
    assert (verdict["answer"], verdict["K"]) == ("subgroups", "2")
    clusters = [row["cluster"] for row in rows(results / "K2/assignments.tsv")]
    assert clusters == ["1"] * 14 + ["2"] * 10
    differences = rows(results / "K2/differences.tsv")
    assert {row["parameter"] for row in differences if float(row["probability"]) > 0.95} == {
        *PLANTED
    }
    text = prose(results)
    assert "The data favour 2 subgroups." in text and "the connection from PCC to mPFC" in text
    assert not re.search("fMRI|BOLD|region|Hz|haemodynamic", text)
    assert not (results.parent / ".kernels_fmri").exists()


def test_the_record_is_a_valid_study_with_its_files_checksum(planted):
    folder, results, _ = planted
    record = yaml.safe_load((results / "study.resolved.yaml").read_text(encoding="utf-8"))
    checksum = hashlib.sha256((folder / "GCM.mat").read_bytes()).hexdigest()
    assert record["sha256"] == {"GCM.mat": checksum}
    assert parse_study(record["study"]).inversion.null_draws == 19


def test_the_workflow_agrees_with_find_subgroups(planted):
    _, results, estimates = planted
    prior = spectral().prior
    found = hugedcm.find_subgroups(
        *estimates, prior.mean, prior.covariance, parameters=range(4), clusters=[1, 2], null_draws=0
    )
    energies = [float(row["free_energy"]) for row in rows(results / "model_selection.tsv")]
    assert energies == pytest.approx(list(found.free_energies.values()), abs=1e-3)


def test_each_study_gets_only_the_rules_of_its_subject_model(planted, tmp_path):
    data = {"gcm": str(planted[0] / "GCM.mat")}
    studies = [
        write_study(tmp_path / "a.yaml", BASE, data=data),
        write_study(tmp_path / "b.yaml", BASE, data=data, inversion={"clusters": [1, 4]}),
        write_study(tmp_path / "tiny.yaml", TINY),
    ]
    config = write_study(tmp_path / "config.yaml", {"studies": list(map(str, studies))})
    output = snakemake(tmp_path, "-n", "--configfile", config)
    jobs = re.findall(r"(?s)rule (\w+):\n(?:(?!\nrule ).)*?wildcards: study=(\w+)", output)
    by_study = {name: sorted(rule for rule, own in jobs if own == name) for _, name in jobs}
    assert by_study["a"].count("invert") == 3 and by_study["b"].count("invert") == 2
    assert {"draw_fit_posteriors", "write_report_posteriors"} <= {*by_study["a"]}
    assert "export_gcm" in by_study["tiny"] and "export_gcm" not in by_study["a"]


def test_stored_fits_open_and_assign_their_own_subjects(planted):
    folder, results, _ = planted
    fits, cohort = hugedcm.load(results), hugedcm.load(folder / "rest.yaml")
    assert hugedcm.predict(fits, cohort).cluster.tolist() == [1] * 14 + [2] * 10
    again = hugedcm.fit(folder / "rest.yaml", cohort)
    assert again[2].free_energy == pytest.approx(fits[2].free_energy, abs=1e-9)
    with pytest.raises(InputError, match="has no 'B'"):
        hugedcm.fit(folder / "rest.yaml", cohort, priors={"cluster_mean": {"B": 1}})
    with pytest.raises(InputError, match="it is 'fmri'"):
        hugedcm.predict(fits, hugedcm.load(write_study(folder / "tiny.yaml")))


def test_fits_of_single_subjects_give_the_stored_posteriors_back(planted):
    folder, _, (means, covariances) = planted
    fits = fit_each(hugedcm.load(folder / "rest.yaml"), SingleSubject()).fits
    np.testing.assert_allclose(fits.covariance, covariances, atol=1e-12)
    # The search stops within 1e-6 nats, which is 0.0014 posterior SDs.
    assert (np.abs(fits.mean - means) < 0.0015 * np.sqrt(covariances.diagonal(0, 1, 2))).all()
    np.testing.assert_allclose(fits.free_energy, 0, atol=1e-5)


def test_init_writes_a_study_of_estimates_for_a_spectral_gcm(planted, tmp_path):
    assert cli.main(["init", str(planted[0] / "GCM.mat"), "--out", str(tmp_path / "s.yaml")]) == 0
    summary = check_study(read_study(tmp_path / "s.yaml"))
    assert (
        summary
        == "s: SPM's estimates for 24 subjects; 4 of 14 free parameters are connectivity (A)"
    )


@pytest.mark.parametrize("effects", ["shared", "per_cluster"])
def test_a_covariate_takes_its_effect_in_its_own_units(tmp_path, effects):
    ages, name = np.linspace(20, 70, 24), "B[deviant:A1->STG]"
    simulate(tmp_path, erp(), [{name: 0.02 * (age - 45)} for age in ages])
    lines = [f"sub-{n:02d}\t{age}\t{'ab'[n % 2]}\n" for n, age in enumerate(ages, start=1)]
    (tmp_path / "people.tsv").write_text("id\tage\tgroup\n" + "".join(lines))
    data = {"participants": "people.tsv", "id_column": "id", "label": "group", "exclude": "sub-03"}
    inversion = QUICK | {"covariates": "age", "covariate_effects": effects}
    inversion["unclustered"] = ["G", "H", "C[input1->A1]"]
    folder = run_jobs(write_study(tmp_path / "s.yaml", BASE, data=data, inversion=inversion))

    [effect] = [row for row in rows(folder / "K1/covariates.tsv") if row["parameter"] == name]
    error = erp().prior.sd[erp().names.index(name)] / 5 / (ages.std() * np.sqrt(23))
    assert float(effect["mean"]) == pytest.approx(0.02, abs=4 * error)
    clusters = {row["cluster"] for row in rows(folder / "K2/covariates.tsv")}
    assert clusters == ({"all"} if effects == "shared" else {"1", "2"})
    subjects = rows(folder / "K1/subjects.tsv")
    assert len(subjects) == 23 * len(erp().names) and "sub-03" not in {
        row["participant_id"] for row in subjects
    }
    assert rows(folder / "verdict.tsv")[0]["answer"] != "subgroups"
    assert "after accounting for age" in prose(folder)


def test_a_delay_is_not_described_as_a_gating():
    names = ("D[A1->STG]", "D[SPC:V1->V5]")
    delay, gating = PosteriorsModel(names, (False, True)).parameters
    assert not delay.meaning and "activity in SPC" in gating.meaning


@pytest.mark.slow
def test_group_analysis_and_checks_run_on_stored_estimates(tmp_path):
    simulate(tmp_path, spectral(), [{}] * 8 + [PLANTED] * 8)
    lines = [f"sub-{n + 1:02d}\t{'ab'[n // 8]}\n" for n in range(16)]
    (tmp_path / "people.tsv").write_text("participant_id\tgroup\n" + "".join(lines))
    checks = {"stability": 1, "null_distribution": 1, "associations": "group", "baseline": True}
    study = BASE | {"inversion": QUICK, "group": {"covariates": "group"}, "checks": checks}
    file = write_study(tmp_path / "s.yaml", study, data={"participants": "people.tsv"})
    command("run", file, "--cores", 1, cwd=tmp_path)
    effects = rows(tmp_path / "results/s/group/effects.tsv")
    found = [row for row in effects if row["estimate"] == "search" and row["covariate"] != "mean"]
    assert {row["parameter"] for row in found if float(row["probability"]) > 0.95} == {*PLANTED}
    assert "subsample" in prose(tmp_path / "results/s")


def first_stage_of(file):
    study = read_study(file)
    return inverter_for(study.load(), study.recipe()).fit_shared()


def test_each_subjects_own_prior_is_divided_out(tmp_path):
    layout, random = spectral(), np.random.default_rng(1)
    size, slopes = len(layout.names), []
    for width in 1, 2, 3:
        prior = Gaussian(layout.prior.mean + 0.1 * width, width * layout.prior.covariance)
        slopes.append(random.normal(size=size))
        covariance = np.diag(1 / (1 / prior.variance + 50))
        mean = covariance @ (prior.mean / prior.variance + slopes[-1])
        save(tmp_path / f"DCM_sub-{width}.mat", "7", DCM=layout.dcm(mean, covariance, prior))
    study = BASE | {"data": {"dcm": "DCM_{participant_id}.mat"}}
    file = write_study(tmp_path / "s.yaml", study, inversion=QUICK)
    subjects = first_stage_of(file).gaussians
    assert subjects.slope == pytest.approx(np.array(slopes)[:, :4])
    assert subjects.precision == pytest.approx(np.tile(50 * np.eye(4), (3, 1, 1)), abs=1e-8)
    folder = run_jobs(file)
    assert "the prior differs" in (folder / "warnings.txt").read_text(encoding="utf-8")
    assert "the prior differs" in prose(folder)


def test_priors_change_by_kind_and_by_name(tmp_path):
    simulate(tmp_path, erp(), [{}] * 3)
    priors = {
        "cluster_variance": {"G(2,1)": 0.5, "G": 0.25},
        "cluster_mean": {"B": 1.0},
        "cluster_strength": 2.0,
        "degrees_of_freedom": 40,
        "concentration": 3.0,
        "effect_variance": 7.0,
    }
    fit = first_stage_of(write_study(tmp_path / "s.yaml", BASE, priors=priors))
    expected = fit.expected
    variance = dict(zip(fit.clustered, expected.variance, strict=True))
    assert (variance["G(1,1)"], variance["G(2,1)"], variance["H(1)"]) == (0.25, 0.5, 1 / 64)
    assert expected.mean_covariance == pytest.approx(np.diag(expected.variance) / 2)
    assert expected.mean.tolist() == [float(name[0] == "B") for name in fit.clustered]
    assert (expected.dof, expected.concentration, *set(expected.effect_variance)) == (40, 3, 7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"subject_model": "posterior"}, "subject_model: must be .*'fmri'.*'posteriors'"),
        ({"preset": "toolbox"}, "preset: must be 'default'"),
        ({"inversion": {"scheme": "ascent"}}, "inversion.scheme: must be 'collapsed'"),
        ({"model": {"regions": ["V1"]}}, r"line \d+: model: is not used"),
        ({"group": {"first_level": "spm"}}, "group.first_level: is not used"),
        ({"mcmc": {"clusters": 2}}, "mcmc: is not used"),
        ({"data": {"field_strength": 1.5}}, r"line \d+: data: unknown key 'field_strength'"),
        ({"inversion": {"max_iterations": 9}}, "inversion.max_iterations: is not used"),
        ({"priors": {"noise_shape": 2}}, "priors.noise_shape: is not used"),
        ({"data": {"gcm": None}}, "one of 'gcm' and 'dcm' must name"),
        ({"inversion": {"seeed": 1}}, "did you mean 'seed'"),
        ({"inversion": {"unclustered": "transit"}}, "has no 'transit'"),
        ({"inversion": {"unclustered": "A"}}, "no parameter is left"),
        ({"inversion": {"covariates": "age"}}, "have no 'age'"),
        ({"priors": {"cluster_mean": {"B": 1}}}, "has no 'B'"),
        ({"priors": {"degrees_of_freedom": 5}}, "must be above 5"),
    ],
)
def test_what_cannot_be_honoured_is_refused_by_name(planted, changes, message):
    with pytest.raises(InputError, match=message) as refusal:
        check_study(read_study(write_study(planted[0] / "bad.yaml", BASE, **changes)))
    assert len(refusal.value.problems) == 1


def test_an_outlier_is_named_and_is_no_member(tmp_path, monkeypatch):
    legends, plot = [], figures.plot_cluster_means
    monkeypatch.setattr(figures, "plot_cluster_means", lambda *a: legends.append(a[2]) or plot(*a))
    simulate(tmp_path, spectral(), [{"A[PCC->PCC]": 2.0}] + [{}] * 12 + [PLANTED] * 10)
    folder = run_jobs(write_study(tmp_path / "s.yaml", BASE, inversion=QUICK))
    assert [row["participant_id"] for row in rows(folder / "outliers.tsv")] == ["sub-01"]
    assert legends[0] == [len(rows(folder / "K1" / "assignments.tsv")) - 1]
    assert "2 clusters of 12 and 10 subjects" in prose(folder)


def test_one_subject_gets_no_advice_that_would_be_refused(tmp_path):
    simulate(tmp_path, spectral(), [{}])
    text = prose(run_jobs(write_study(tmp_path / "s.yaml", BASE)))
    assert "One subject cannot form subgroups." in text and "single_subject" not in text


@pytest.mark.skipif(not REAL.exists(), reason="needs HUGEDCM_TEST_DATA")
def test_three_subjects_that_spm_estimated_are_undecided(tmp_path):
    folder = run_jobs(
        write_study(tmp_path / "s.yaml", BASE, data={"gcm": str(REAL)}, inversion=QUICK)
    )
    assert rows(folder / "verdict.tsv")[0]["answer"] == "undecided"
    assert "3 subjects are too few" in prose(folder)


def test_the_manuals_example():
    page = REPOSITORY / "docs" / "estimates.md"
    outcome = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert outcome.attempted and not outcome.failed
