"""What release 4a7388f called public keeps working. Its keys and studies are frozen as fixtures."""

import inspect
import re

import numpy as np
import pytest
import yaml
from running import REPOSITORY, TINY, snakemake

import hugedcm
from hugedcm import cli
from hugedcm.analysis.subjects import fit_each
from hugedcm.group import fit_peb, random_effects_selection
from hugedcm.models.fmri.keys.network import AlternativeNetwork
from hugedcm.study.document import study_class
from hugedcm.study.reading import read_study
from hugedcm.workflow.config import WorkflowConfig, read_config, read_studies
from hugedcm.workflow.launch import workflow_folder

RELEASE = REPOSITORY / "tests/fixtures/release_4a7388f"
TARGETS = """all cohorts tables figures mcmc group tutorial checks reports paper replicates
calibration inversion_schemes""".split()  # noqa: SIM905
SIGNATURES = {
    hugedcm.load: "path, **changes",
    hugedcm.fit: "study, cohort=None, **changes",
    hugedcm.predict: "fits, cohort",
    hugedcm.table: "fits, name, cohort=None",
    hugedcm.plot: "fits, name='network', cohort=None",
    fit_peb: "means, covariances, prior_mean, prior_covariance, design, components='single', "
    "fields=None, parameters=None, spm_narrowing=False",
    random_effects_selection: "log_evidence",
    workflow_folder: "",
}
QUICK = {"clusters": [1, 2], "restarts": 1}


def keys_in(schema, definitions, path=""):
    """Every key of a JSON schema as a dotted path, and every word that it allows as `key=word`."""
    if not isinstance(schema, dict):
        return
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]]
    yield from (f"{path[1:]}={word}" for word in schema.get("enum", ()))
    for key, inner in schema.get("properties", {}).items():
        yield f"{path}.{key}"[1:]
        yield from keys_in(inner, definitions, f"{path}.{key}")
    for inner in [*schema.get("anyOf", ()), schema.get("items")]:
        yield from keys_in(inner, definitions, path)
    yield from keys_in(schema.get("additionalProperties"), definitions, f"{path}.NAME")


def keys_of(model, path=""):
    schema = model.model_json_schema()
    return set(keys_in(schema, schema.get("$defs"), path))


@pytest.fixture(scope="module")
def cohort():
    return hugedcm.load(TINY)


@pytest.mark.parametrize("function", SIGNATURES, ids=lambda one: one.__name__)
def test_functions_keep_their_arguments(function):
    own = [*inspect.signature(function).parameters.values()]
    released = re.findall(r"[^, ]+", SIGNATURES[function])
    assert [str(one.replace(annotation=one.empty)) for one in own[: len(released)]] == released
    assert all(one.default is not one.empty for one in own[len(released) :])


def test_a_fit_keeps_its_attributes_tables_and_figures(cohort):
    fits = hugedcm.fit(TINY, cohort, inversion=QUICK)
    fit = fits[2]
    assert fit.free_energy > fits[1].free_energy and fit.restart.converged
    assert fit.assignments.shape == (len(fit.participant_ids), 2)
    assert fit.means.shape == fit.sds.shape == (12, len(fit.model.network.names))
    for name, columns in {
        "model_selection": "K free_energy log_bayes_factor occupied_clusters balanced_purity",
        "assignments": "participant_id cluster p_1 p_2",
        "clusters": "cluster parameter mean lower upper",
        "subjects": "participant_id parameter mean sd",
        "fit_quality": "participant_id region explained_variance",
    }.items():
        assert {*columns.split()} <= {*hugedcm.table(fits, name, cohort)}
    for name in "network", "evidence", "assignments", "clusters":
        assert hugedcm.plot(fits, name, cohort).axes
    assert [*hugedcm.predict(fit, cohort)] == [
        "participant_id",
        "cluster",
        "p_1",
        "p_2",
        "no_cluster",
    ]
    with pytest.raises(hugedcm.InputError) as refusal:
        hugedcm.load("absent.yaml")
    assert refusal.value.problems == ("absent.yaml: no such file",)


def test_the_results_for_known_groups_keep_their_attributes():
    design = np.column_stack([np.ones(20), np.repeat([-0.5, 0.5], 10)])
    means = np.random.default_rng(0).normal(np.outer(design[:, 1], [1, 0, 0]), 0.2)
    peb = fit_peb(means, np.tile(0.01 * np.eye(3), (20, 1, 1)), np.zeros(3), np.eye(3), design)
    assert peb.effects.shape == peb.effect_sd.shape == (3, 2)
    assert peb.prior.mean.shape == (6,) and peb.posterior.mean[3] == peb.effects[0, 1]
    assert random_effects_selection([[0, -3], [0, -5], [-1, 0]]).protected_exceedance.argmax() == 0


@pytest.mark.parametrize(
    "words",
    [
        "init",
        "init bids --out s.yaml",
        "check s.yaml",
        "run s.yaml --out results --cores 2 --profile slurm",
        "run s.yaml --cores all",
        "predict posterior.npz s.yaml --out p.tsv",
        "examples folder",
    ],
)
def test_the_command_keeps_its_flags(words):
    assert callable(cli._parser().parse_args(words.split()).command)


def test_the_command_tells_its_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        cli.main(["--version"])
    assert re.match(r"\d+\.\d+", capsys.readouterr().out)


def test_every_key_and_every_word_is_still_known():
    # The subject model now checks the keys of other networks, so the schema does not list them.
    study = keys_of(study_class("fmri")) | keys_of(AlternativeNetwork, ".checks.networks.NAME")
    for name, known in ("study", study), ("config", keys_of(WorkflowConfig)):
        assert {*(RELEASE / f"{name}_keys.txt").read_text().split()} - known == set()


@pytest.mark.parametrize("file", sorted(RELEASE.rglob("*.yaml")), ids=lambda one: one.name)
def test_the_released_studies_and_configurations_validate(file, monkeypatch):
    monkeypatch.chdir(RELEASE)
    assert read_studies(read_config(yaml.safe_load(file.read_text(encoding="utf-8")), file))


def test_the_rule_targets_remain():
    assert {*TARGETS} <= {*snakemake(REPOSITORY, "--list-target-rules").split()}
    assert (workflow_folder() / "Snakefile").is_file()


def test_other_networks_replace_only_the_keys_that_they_give(cohort):
    study = read_study(TINY, {"checks": {"networks": {"back": {"connections": "R2 -> R1"}}}})
    other = cohort.model.alternative(study.checks.networks["back"])
    assert {*other.names} ^ {*cohort.model.names} == {"A[R1->R2]", "A[R2->R1]"}
    with pytest.raises(hugedcm.InputError, match=r"checks\.networks\.back.*'connections'"):
        read_study(TINY, {"checks": {"networks": {"back": {"conections": []}}}})


def test_the_haemodynamic_priors_reach_the_fit(cohort):
    priors = {"haemodynamic_mean": {"transit": 0.25}, "haemodynamic_variance": 1e-10}
    fit = hugedcm.fit(TINY, cohort, priors=priors, inversion={"clusters": 1, "restarts": 1})[1]
    np.testing.assert_allclose(fit.means[:, fit.model.names.index("transit[R2]")], 0.25, atol=1e-4)
    with pytest.raises(hugedcm.InputError, match="only one of 'fixed_mean'"):
        read_study(TINY, {"priors": priors | {"fixed_mean": 0}})


def test_spms_priors_for_single_subjects_hold_the_noise_precision_high(cohort):
    """SPM expects a log precision of 6 with an SD of 0.09, which is far above these data's."""
    own, spms = (
        fit_each(cohort, read_study(TINY, {"single_subject": section}).single_subject).fits
        for section in ({}, {"priors": "spm"})
    )
    assert (spms.noise_log_precision > own.noise_log_precision).all()
    assert (spms.noise_log_precision < 6).all()
