"""The shipped configurations, and the reproduction's own jobs on the quick one's cohorts."""

import contextlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from running import REPOSITORY, rows

from hugedcm.analysis import cohorts, mcmc
from hugedcm.analysis import inversion as inverting
from hugedcm.analysis import selection as selecting
from hugedcm.analysis.subjects import subject_prior
from hugedcm.core.errors import InputError
from hugedcm.huge.priors import PriorChanges, make_prior
from hugedcm.models.fmri.reading.simulated import simulate_cohort
from hugedcm.study.subjects import SingleSubject
from hugedcm.validation.yao2018.claims import three_region, write_reproduction
from hugedcm.validation.yao2018.figures import figures
from hugedcm.validation.yao2018.findings import read_findings
from hugedcm.validation.yao2018.fitting import (
    first_group,
    fit_ascent,
    fit_shrinkage,
    matched_priors,
    redrawn,
    replicate,
)
from hugedcm.workflow.plan import Plan
from hugedcm.workflow.yao2018 import FIGURES, STUDIES, Reproduction, analysis


@pytest.fixture(autouse=True, scope="module")
def _in_the_checkout():
    with contextlib.chdir(REPOSITORY):
        yield


def plan_of(name, **changes):
    path = Path("config", f"{name}.yaml")
    return Plan(yaml.safe_load(path.read_text(encoding="utf-8")) | changes, path)


@pytest.mark.parametrize("name", ["config", "quick", "full"])
def test_every_configuration_asks_for_all_figures(name):
    made = {Path(file).name for file in Reproduction(plan_of(name)).targets()}
    wanted = {f"figure_{number:02d}.{kind}" for number in range(1, 15) for kind in ("png", "pdf")}
    assert made >= wanted | {"reproduction.tsv"}


@pytest.mark.parametrize("name", ["config", "quick", "full"])
def test_every_configuration_samples_two_clusters_on_three_regions(name):
    assert plan_of(name).studies["three_region"].mcmc.clusters == [2, 3]


def test_the_full_configuration_has_the_papers_sample_counts():
    studies = plan_of("full").studies
    samples = {name: one.mcmc.chains * one.mcmc.sweeps for name, one in studies.items()}
    assert samples == {
        "two_region": 500_000,
        "three_region": 500_000,
        "aphasia_stand_in": 2_800_000,
    }


def test_nothing_is_added_unless_the_reproduction_is_asked_for():
    reproduction = Reproduction(plan_of("config", paper=None))
    assert reproduction.targets() == reproduction.replicates() == []


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"studies": []}, "needs a study named 'three_region'"),
        ({"overrides": {}}, "two_region needs 'preset: paper' and 'inversion.scheme: published'"),
        (
            {"overrides": {"inversion": {"scheme": "published", "clusters": [1, 2]}}},
            "three_region needs K = 3",
        ),
    ],
)
def test_studies_that_cannot_give_the_figures_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Reproduction(plan_of("config", **changes))


def test_the_first_draw_is_the_studys_own_cohort_and_the_second_is_not():
    study = plan_of("quick").studies["two_region"]
    own, first, second = (
        simulate_cohort(one).true_parameters
        for one in (study, redrawn(study, 1), redrawn(study, 2))
    )
    assert np.array_equal(own, first) and not np.allclose(own, second)


def test_a_replicate_has_the_verdict_of_each_scheme(tmp_path):
    plan, table = plan_of("quick"), tmp_path / "draw.tsv"
    schemes = Reproduction(plan).draw_settings("two_region")
    replicate(plan.cohort_settings("two_region"), schemes, 2, table)
    for scheme in "published", "ascent":
        own = [row for row in rows(table) if row["scheme"] == scheme]
        assert [row["K"] for row in own] == ["1", "2"]
        [chosen] = [row for row in own if row["chosen"] == "True"]
        lead = float(own[1]["free_energy"]) - float(own[0]["free_energy"])
        assert chosen["K"] == "1" or lead > 0
        assert chosen["answer"] != "subgroups" or (chosen["K"], lead >= 3) == ("2", True)
        assert {row["note"] for row in own} == {"simulated"}


def test_the_matched_prior_has_the_single_subject_marginal():
    study, alone = plan_of("quick").studies["three_region"], SingleSubject(priors="spm")
    cohort = first_group(simulate_cohort(study))
    assert {one.label for one in cohort.subjects} == {"1"} and len(cohort.true_parameters) == 4
    prior = make_prior(
        cohort, "paper", PriorChanges(**matched_priors(cohort, study.recipe(), alone))
    )
    single, size = subject_prior(cohort, alone), prior.clustered
    # A member is its cluster's mean plus its own deviation, under an inverse-Wishart covariance.
    within = prior.cluster_scale.diagonal() / (prior.cluster_dof - size - 1)
    marginal = np.append(within / prior.cluster_strength + within, prior.fixed_variance)
    np.testing.assert_allclose(marginal, single.covariance.diagonal())
    np.testing.assert_allclose(prior.mean, single.mean)


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    """The quick configuration's plan and findings, from its jobs run in this process."""
    output = str(tmp_path_factory.mktemp("quick"))
    plan = plan_of("quick", output=output, overrides={"simulation": {"images": False}})
    reproduction = Reproduction(plan)
    for name in STUDIES:
        study, folder, recipe = plan.studies[name], Path(plan.file(name)), plan.recipe(name)
        cohort, shared = folder / "cohort.npz", folder / "shared.npz"
        cohorts.build(study, None, cohort, folder / "runs.tsv")
        inverting.fit_shared(cohort, recipe, 1, shared)
        for k, batch in zip(study.inversion.clusters, map(Path, plan.batches(name)), strict=True):
            inverting.invert(cohort, shared, recipe, k, [1, 2], 1, batch)
            records = batch.with_name("records.npz")
            selecting.select_restart(cohort, [batch], folder / f"K{k}", records, study.remark)
        fit_ascent(cohort, reproduction.ascent_settings(name), folder / "ascent")
        for k in study.mcmc.clusters:
            chains = [Path(file) for file in plan.chains(name, k)]
            for number, chain in enumerate(chains, start=1):
                mcmc.run_chain(cohort, shared, plan.chain_settings(name), k, number, chain)
            mcmc.pool_chains(cohort, chains, chains[0].parent, study.remark)
        if name == "three_region":
            settings = reproduction.shrinkage_settings(name)
            fit_shrinkage(cohort, settings, folder / "shrinkage.tsv", study.remark)
    return plan, read_findings(reproduction.sources())


def test_an_analysis_in_one_job_equals_that_of_the_rules(quick):
    plan, (studies, _) = quick
    study = plan.studies["two_region"]
    found = inverting.fit_all(simulate_cohort(study), **analysis(study, restarts=2))
    evidence = {count: fit.free_energy for count, fit in found.items()}
    assert evidence == pytest.approx(studies["two_region"].schemes["published"].evidence, abs=1e-6)


def test_misses_have_reasons_and_the_stand_in_proves_nothing(quick, tmp_path):
    write_reproduction(*quick[1], tmp_path / "claims.tsv", tmp_path / "claims.md")
    table, page = rows(tmp_path / "claims.tsv"), (tmp_path / "claims.md").read_text("utf-8")
    for row in table:
        assert (row["reason"] == "n/a") == (row["verdict"] == "reproduced")
        assert f"| {row['paper']} | {row['ours']} | {row['verdict']} |" in page
    patients = [row for row in table if row["claim"].startswith("Aphasia")]
    assert {row["verdict"] for row in patients} == {"not testable", "hardware-bound"}
    assert {row["note"] for row in patients} == {"simulated stand-in"}


@pytest.mark.parametrize(
    ("unconverged", "verdict"), [((), "reproduced"), ((3,), "reproduced"), ((2,), "uninformative")]
)
def test_the_sampled_split_in_two_counts_only_if_its_chains_converge(quick, unconverged, verdict):
    study = quick[1][0]["three_region"]
    assert set(study.mcmc.assignments) == {2, 3}
    split = {2: np.eye(2)[np.minimum(study.members, 1)]}
    sampled = replace(study.mcmc, assignments=split, unconverged=frozenset(unconverged))
    found = {one.claim: one for one in three_region(replace(study, mcmc=sampled), "published")}
    assert found["K = 2 parts the first group from the other two, MCMC"].verdict == verdict
    assert sampled.converged == (3 not in unconverged)


def test_the_promised_figures_are_drawn_and_name_the_stand_in(quick):
    notes = {stem: note for stem, _, _, note in figures(*quick[1])}
    assert tuple(notes) == FIGURES
    of_stand_in = {stem for stem, note in notes.items() if note == "simulated stand-in"}
    assert of_stand_in == {"figure_04", "figure_13", "figure_14", "schemes_aphasia_stand_in"}
