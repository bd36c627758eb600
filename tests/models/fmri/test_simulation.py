from dataclasses import replace

import numpy as np
import pytest
from running import REPOSITORY, write_study
from toolbox import toolbox

from hugedcm.analysis.cohorts import cohort_of
from hugedcm.core.errors import InputError
from hugedcm.models.fmri.autocorrelation import estimate_autocorrelation
from hugedcm.models.fmri.inputs import random_onsets
from hugedcm.models.fmri.kernels.forward import predict
from hugedcm.models.fmri.nuisance import cosines, orthonormal_basis, polynomials
from hugedcm.models.fmri.reading.rendering import render, rendered_study
from hugedcm.models.fmri.reading.simulated import simulate_cohort, simulated_events
from hugedcm.models.fmri.simulation import intrinsic_matrix, noise
from hugedcm.study.reading import read_study


def shipped(name, **changes):
    return simulate_cohort(read_study(REPOSITORY / "config" / "studies" / f"{name}.yaml", changes))


def test_the_three_region_study_has_the_toolboxs_design_and_groups(shared):
    cohort, reference = shipped("three_region"), toolbox(shared, "three_region")
    assert cohort.model == reference.cohort.model
    np.testing.assert_array_equal(
        cohort.subjects[0].runs[0].design.inputs, reference.expected["inputs"]
    )
    assert [int(one.label) for one in cohort.subjects] == reference.expected["labels"].tolist()
    for group in slice(0, 40), slice(40, 60), slice(60, 80):
        ours, theirs = cohort.true_parameters[group], reference.truth[group]
        # Four standard errors of a difference of two means.
        assert np.abs(ours.mean(axis=0) - theirs.mean(axis=0)).max() < 4 * 0.1 * np.sqrt(
            2 / len(ours)
        )
    assert all(
        np.linalg.norm(intrinsic_matrix(cohort.model, one), 2) < 1 for one in cohort.true_parameters
    )


def test_noise_has_the_stated_ratio_to_each_regions_signal():
    cohort = shipped("two_region", simulation={"snr": 4})
    runs = [subject.runs[0] for subject in cohort.subjects]
    clean = np.array(predict(cohort.model, [run.design for run in runs], cohort.true_parameters))
    ratios = (np.array([run.bold for run in runs]) - clean).std(axis=1) / clean.std(axis=1)
    np.testing.assert_allclose(ratios.mean(axis=0), 1 / 4, rtol=4 / np.sqrt(2 * 300 * 40))
    assert runs[0].design.inputs[:, 0].sum() == pytest.approx(75 * 4)


def test_the_seed_decides_the_cohort(tmp_path):
    path = write_study(tmp_path / "study.yaml")
    first, again, other = (
        simulate_cohort(read_study(path, {"simulation": {"seed": seed}})).subjects[-1].runs[0].bold
        for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_a_group_that_cannot_be_stable_is_refused_with_the_reason(tmp_path):
    groups = [{"subjects": 2, "parameters": {"A[R1->R2]": 3, "A[R2->R1]": 3, "C": 1}}]
    path = write_study(
        tmp_path / "s.yaml", model={"connections": ["R1 <-> R2"]}, simulation={"groups": groups}
    )
    with pytest.raises(InputError, match=r"s\.yaml.*subject 1 was unstable"):
        simulate_cohort(read_study(path))


def test_random_events_neither_overlap_nor_leave_their_window():
    onsets = random_onsets(40, 2.0, 10.0, 100.0, 0.1, np.random.default_rng(0))
    assert np.diff(onsets).min() > 2 - 1e-9
    assert 10 <= onsets[0] < onsets[-1] <= 100
    with pytest.raises(ValueError, match="do not fit"):
        random_onsets(50, 2.0, 10.0, 100.0, 0.1, np.random.default_rng(0))


@pytest.mark.parametrize("rho", [0.0, 0.5])
def test_autocorrelation_is_recovered_without_bias_beside_many_confounds(tmp_path, rho):
    cohort = simulate_cohort(
        read_study(write_study(tmp_path / "s.yaml", simulation={"scans": 200}))
    )
    run, series = cohort.subjects[0].runs[0], 100
    basis = orthonormal_basis(np.hstack([polynomials(200, 2), cosines(200, 2.0, 50)]))
    signal = predict(cohort.model, [run.design], cohort.true_parameters[:1])[0][:, :1]
    bold = signal + signal.std() * noise((200, series), rho, np.random.default_rng(0))
    estimates = estimate_autocorrelation(replace(run, bold=bold, nuisance=basis), 8)
    # Four standard errors, and the 1 / scans that any estimate may be off by.
    assert abs(estimates.mean() - rho) < 4 * estimates.std() / np.sqrt(series) + 1 / 200


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"simulation": {"groups": [{"subjects": 2, "parameters": {}, "name": "a"}] * 2}},
            "two groups",
        ),
        ({"simulation": {"covariates": {"group": {}}}}, "cannot be named 'group'"),
        ({"data": {"rescale": "spm"}}, "'rescale' is not used in a simulation"),
    ],
)
def test_settings_that_a_simulation_would_garble_are_refused(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        read_study(write_study(tmp_path / "s.yaml", **changes))


def test_rendered_images_give_back_the_simulated_inputs_and_series(tmp_path):
    (tmp_path / "u.txt").write_text("10 16 2\n50 16 -1\n90 16 0.5\n")
    changes = {"data": {"inputs": {"u": {"file": "u.txt"}}}, "simulation": {"inputs": None}}
    study = read_study(write_study(tmp_path / "s.yaml", **changes))
    simulated = simulate_cohort(study)
    render(simulated, simulated_events(study, simulated.model), tmp_path / "bids", "simulated", 0)
    extracted = cohort_of(rendered_study(study, tmp_path / "bids"))
    assert [(one.id, one.label) for one in extracted.subjects] == [
        (one.id, one.label) for one in simulated.subjects
    ]
    made, read = simulated.subjects[-1].runs[0], extracted.subjects[-1].runs[0]
    np.testing.assert_array_equal(read.design.inputs, made.design.inputs)
    # Each of 27 voxels adds a tenth of the series' SD.
    assert (
        np.abs(read.adjusted_bold - made.adjusted_bold)
        < 5 * 0.1 / np.sqrt(27) * made.bold.std(axis=0)
    ).all()
