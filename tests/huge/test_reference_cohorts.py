"""The accuracy that the project claims, on the toolbox's cohorts and on a real one."""

import numpy as np
import pytest
from running import REPOSITORY
from toolbox import toolbox

from hugedcm.analysis.inversion import inverter_for
from hugedcm.group.purity import balanced_purity
from hugedcm.huge.restarts import run_restarts
from hugedcm.io.section import overlay
from hugedcm.models.fmri.quality import explained_variance, residual_squares
from hugedcm.models.fmri.reading.loading import load_cohort
from hugedcm.models.fmri.reading.simulated import simulate_cohort
from hugedcm.study.reading import read_study


def best_fits(study, cohort, clusters, **settings):
    inverter = inverter_for(
        cohort, overlay(study.recipe(), {"settings": {"shared_starts": 1} | settings})
    )
    shared, numbers = inverter.fit_shared(), range(1, study.inversion.restarts + 1)
    return {k: run_restarts(cohort, inverter, shared, k, numbers)[1] for k in clusters}


def purity(fit, cohort):
    return balanced_purity(fit.labels, [one.label for one in cohort.subjects], fit.restart.clusters)


def test_two_clusters_win_on_the_two_region_cohort(shared):
    reference = toolbox(shared, "two_region")
    fits = best_fits(reference.study, reference.cohort, [1, 2, 3, 4])
    assert max(fits, key=lambda k: fits[k].free_energy) == 2
    assert purity(fits[2], reference.cohort) == 1
    assert fits[2].free_energy >= reference.expected["K2_free_energy"]


def test_ascent_beats_the_toolbox_on_the_three_region_cohort(shared):
    reference = toolbox(shared, "three_region")
    fit = best_fits(reference.study, reference.cohort, [3])[3]
    errors = (fit.means - reference.truth)[:, :9]
    assert purity(fit, reference.cohort) >= 0.96
    assert fit.free_energy >= reference.expected["K3_free_energy"] + 40
    assert np.sqrt(np.mean(errors**2)) <= 0.095
    assert np.mean(np.abs(errors) < 1.96 * fit.sds[:, :9]) >= 0.88


def test_the_published_scheme_ends_near_the_toolbox(shared):
    reference = toolbox(shared, "three_region")
    fit = best_fits(reference.study, reference.cohort, [3], scheme="published", start="kmeans")[3]
    assert purity(fit, reference.cohort) >= 0.96
    # Where this scheme stops depends on its path, by about 10 nats on this cohort.
    assert fit.free_energy == pytest.approx(reference.expected["K3_free_energy"], abs=10)


def test_the_real_cohort_has_one_cluster_and_the_tutorials_laterality_effect(shared):
    study = read_study(shared / "data" / "semantic_laterality" / "study.yaml")
    cohort = load_cohort(study)
    fits = best_fits(study, cohort, [1, 2, 3], scheme="ascent")
    assert all(fit.restart.converged and len(set(fit.labels)) == 1 for fit in fits.values())
    assert fits[1].free_energy - fits[2].free_energy == pytest.approx(np.log(61), abs=0.5)
    assert fits[2].free_energy - fits[3].free_energy == pytest.approx(np.log(62 / 2), abs=0.5)
    residual = residual_squares(cohort.model, cohort.subjects, fits[1].means)
    _, by_subject = explained_variance(cohort.subjects, residual)
    assert by_subject.mean() >= 0.09
    words = fits[1].means[:, cohort.model.network.names.index("B[Words:rdF->rdF]")]
    assert np.corrcoef(words, [one.traits["LI"] for one in cohort.subjects])[0, 1] >= 0.25


def test_the_published_scheme_strands_no_subject_at_its_start():
    """On this draw the first Gauss-Newton step overshoots for some subjects."""
    path = REPOSITORY / "config" / "studies" / "two_region.yaml"
    study = read_study(path, {"simulation": {"seed": 5}})
    cohort = simulate_cohort(study)
    published, ascent = (
        best_fits(study, cohort, [1], scheme=name)[1] for name in ("published", "ascent")
    )
    # The gradient that it ignores is worth a few nats here; a stranded subject costs a hundred.
    assert 0 < ascent.free_energy - published.free_energy < 20


def test_a_mouse_with_unstable_dynamics_does_not_keep_ascent_from_converging(shared):
    study = read_study(shared / "data" / "mouse_opto" / "task_study.yaml")
    fit = best_fits(study, load_cohort(study), [1], scheme="ascent", shared_starts=1)[1]
    assert fit.restart.converged
