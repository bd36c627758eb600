"""A whole study of field potentials, from the user's tables to the report."""

import numpy as np
import pytest
from erp_studies import TWO_SOURCES, write_evoked_table, write_study
from numpy.testing import assert_allclose, assert_array_equal
from report.jobs import plan_for, run_inversion, run_report
from running import rows
from spm_erp import plain_voltages

import hugedcm
from hugedcm.analysis.figures import fit_figure
from hugedcm.analysis.subjects import fit_each
from hugedcm.core.cohort import Cohort, Subject
from hugedcm.io.figures import save_figure
from hugedcm.io.text.tables import write_table
from hugedcm.models.erp.prediction import fitted_responses
from hugedcm.models.erp.simulation import smooth_noise
from hugedcm.study.subjects import SingleSubject

EFFECT, COUNT = "B[deviant:A1->A1]", 16
# In SPM's vector of two sources: the absent connections and input, and that effect.
ABSENT, EFFECT_PLACE = [10, 12, 13, 14, 15, 17, 18, 19, 20, 21, 27], 22


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """The data come from the plain equations. The groups' effects are 0.4 to either side of 0."""
    folder, random = tmp_path_factory.mktemp("lfp"), np.random.default_rng(0)
    ids, groups = [f"sub-{n:02}" for n in range(COUNT)], np.repeat(["low", "high"], COUNT // 2)
    for name, group in zip(ids, groups, strict=True):
        theta = random.normal(0, 0.05, 38)
        theta[ABSENT] = -4
        theta[EFFECT_PLACE] += 0.4 if group == "high" else -0.4
        signal = np.array([plain_voltages(theta, 2, x, 64, 0.004)[:, 8] for x in (0, 1)]) * [3, 9]
        noise = smooth_noise(signal.shape, 4, random) * signal.std(axis=(0, 1)) / 10
        times = 4.0 * np.arange(1, 65)
        write_evoked_table(folder / f"{name}.tsv", times, ["A1", "STG"], signal + noise)
    write_table(folder / "participants.tsv", {"participant_id": ids, "group": groups})
    data = {"participants": "participants.tsv", "label": "group", "evoked": "{participant_id}.tsv"}
    inversion = {"clusters": [1, 2], "restarts": 1, "null_draws": 0}
    return write_study(folder, name="lfp", data=data, model=TWO_SOURCES, inversion=inversion)


@pytest.fixture(scope="module")
def plan(study):
    plan = plan_for(study.parent / "results", study)
    run_inversion(plan, "lfp")
    return plan


@pytest.fixture(scope="module")
def cohort(plan):
    return hugedcm.load(plan.cohort("lfp"))


@pytest.fixture(scope="module")
def fit(plan):
    return hugedcm.load(plan.file("lfp", "K2", "posterior.npz"))


def test_the_groups_are_found_and_differ_in_the_right_parameter(plan):
    folder = plan.output / "lfp"
    assert rows(folder / "verdict.tsv")[0]["answer"] == "subgroups"
    assert float(rows(folder / "model_selection.tsv")[1]["balanced_purity"]) == 1
    differences = rows(folder / "K2" / "differences.tsv")
    assert max(differences, key=lambda row: float(row["probability"]))["parameter"] == EFFECT
    means = [row for row in rows(folder / "K2" / "clusters.tsv") if row["parameter"] == EFFECT]
    assert_allclose(sorted(float(row["mean"]) for row in means), [-0.4, 0.4], atol=0.1)


def test_the_table_of_responses_gives_the_explained_variance(plan):
    folder = plan.output / "lfp" / "K2"
    own = [row for row in rows(folder / "responses.tsv") if row["participant_id"] == "sub-03"]
    observed, fitted = (
        np.array([float(row[key]) for row in own if row["mode"] == "STG"])
        for key in ("observed", "fitted")
    )
    told = rows(folder / "fit_quality.tsv")[7]
    assert (told["participant_id"], told["region"]) == ("sub-03", "STG")
    explained = 1 - np.sum((observed - fitted) ** 2) / np.sum(observed**2)
    assert float(told["explained_variance"]) == pytest.approx(explained, abs=1e-5)
    assert explained > 0.95


def test_the_report_speaks_of_evoked_responses(plan, cohort, fit):
    folder = plan.output / "lfp"
    figure = fit_figure(cohort, fit.fitted, folder / "K2" / "fit_quality.tsv")
    assert len(figure.axes) == 3 * (2 + 2)
    for stem in "K2_responses", "K2_assignments", "K2_clusters", "evidence", "separation":
        save_figure(type(figure)(figsize=(1, 1)), folder / "figures" / f"{stem}.png")
    fits = {"participant_id": cohort.ids, "converged": np.arange(COUNT) != 3}
    write_table(folder / "single_subject" / "fits.tsv", fits)
    (folder / "single_subject" / "warnings.txt").write_text("a doubt about one fit\n")
    page = run_report(plan, "lfp").read_text(encoding="utf-8")
    assert "The estimates of sub-03 are provisional" in page and "a doubt about one fit" in page
    assert "by variational Laplace" in page and "with twice the SDs" in page
    assert "the effect of deviant on the excitatory gain within A1" in page
    assert "David et al. 2006" in page and "fMRI" not in page


def test_a_stored_cohort_is_the_one_that_was_read(study, cohort):
    again = hugedcm.load(study, data={"exclude": list(cohort.ids[1:])})
    assert again.model == cohort.model
    means = again.subjects[0].runs[0].start[None]
    assert_array_equal(means[0], cohort.subjects[0].runs[0].start)
    ours, theirs = (one.model.likelihood(one).linearise([0], means) for one in (again, cohort))
    assert_allclose(ours.gram, theirs.gram, rtol=1e-12)


def test_subjects_simulated_in_a_likeness_have_its_noise_and_are_predicted(cohort, fit):
    random, like, model = np.random.default_rng(1), cohort.subjects[0], cohort.model
    own, subjects = fit.fitted[0], []
    for row in 0, COUNT - 1:
        parameters = np.where([name == EFFECT for name in model.names], fit.fitted[row], own)
        subjects.append(Subject(f"new-{row}", model.simulate(like, own, parameters, random)))
    new, old = (one.runs[0].recording for one in (subjects[0], like))
    signal = fitted_responses(model.network, old, own)
    assert np.std(new.responses - signal) == pytest.approx(np.std(old.responses - signal), rel=0.05)
    assert not np.allclose(new.responses, old.responses, atol=1e-2)
    predicted = hugedcm.predict(fit, Cohort(model, tuple(subjects)))
    assert predicted["cluster"].tolist() == (fit.labels[[0, -1]] + 1).tolist()


def test_another_network_fits_the_same_recordings_and_loses_without_the_true_effect(cohort):
    other = cohort.model.alternative({"modulating": {"deviant": ["A1 -> STG"]}})
    full, cut = (
        fit_each(Cohort(model, cohort.subjects[:2]), SingleSubject()).fits.free_energy
        for model in (cohort.model, other)
    )
    assert (full > cut + 3).all()
    with pytest.raises(ValueError, match="'sources' cannot change"):
        cohort.model.alternative({"sources": ["A1"]})
