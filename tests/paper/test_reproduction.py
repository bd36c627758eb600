"""The shipped configurations, and the reproduction's own jobs on the quick one's cohorts."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from running import REPOSITORY, rows

from hugedcm.errors import InputError
from hugedcm.huge.priors import PriorChanges, make_prior
from hugedcm.io.simulated import simulate_cohort
from hugedcm.study.subjects import SingleSubject
from hugedcm.workflow.paper.replicates import redrawn, replicate
from hugedcm.workflow.paper.shrinkage import first_group, matched_priors
from hugedcm.workflow.paper.targets import Reproduction
from hugedcm.workflow.plan import Plan
from hugedcm.workflow.subjects import subject_prior


@pytest.fixture(autouse=True)
def _in_the_checkout(monkeypatch):
    monkeypatch.chdir(REPOSITORY)


def plan_of(name, **changes):
    path = Path("config", f"{name}.yaml")
    return Plan(yaml.safe_load(path.read_text(encoding="utf-8")) | changes, path)


@pytest.mark.parametrize("name", ["config", "quick", "full"])
def test_every_configuration_asks_for_all_figures(name):
    made = {Path(file).name for file in Reproduction(plan_of(name)).targets()}
    wanted = {f"figure_{number:02d}.{kind}" for number in range(1, 15) for kind in ("png", "pdf")}
    assert made >= wanted | {"reproduction.tsv"}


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


def test_a_replicate_chooses_the_highest_free_energy_of_each_scheme(tmp_path):
    plan, table = plan_of("quick"), tmp_path / "draw.tsv"
    schemes = Reproduction(plan).draw_settings("two_region")
    replicate(plan.cohort_settings("two_region"), schemes, 2, table)
    for scheme in "published", "ascent":
        own = [row for row in rows(table) if row["scheme"] == scheme]
        assert [row["K"] for row in own] == ["1", "2"]
        best = max(own, key=lambda row: float(row["free_energy"]))
        assert [row for row in own if row["chosen"] == "True"] == [best]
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
