import numpy as np
import pytest
from running import TINY, write_study
from spm_files import save, small_dcm

import hugedcm
from hugedcm.core.errors import InputError
from hugedcm.io.section import overlay
from hugedcm.study.document import parse_study
from hugedcm.study.reading import read_study

TOOLBOX = overlay(TINY, {"preset": "toolbox", "model": {"steps_per_scan": None}})
GATED = {"gating": {"R1": ["R1 -> R2"]}}


def test_spm_s_constants_replace_the_study_s_with_a_warning(tmp_path, caplog):
    data = {"te": 0.03, "field_strength": 3, "tr": 8.0}
    cohort = hugedcm.load(write_study(tmp_path / "s.yaml", TOOLBOX, data=data))
    run, model = cohort.subjects[0].runs[0], cohort.model
    assert (run.design.te, model.field_strength, model.steps_per_scan) == (0.04, 1.5, 16)
    assert run.design.slice_times.tolist() == [3.5, 3.5]
    assert (run.autocorrelation, run.nuisance.shape[1]) == (None, 1)
    first, second = caplog.messages
    assert "0.04 s, as SPM does, and not 0.03 s" in first
    assert "1.5 T, as SPM does, and not of 3 T" in second


@pytest.mark.parametrize(
    ("section", "priors"),
    [
        (None, "toolbox"),
        ({"seed": 1}, "toolbox"),
        ({"priors": "spm"}, "spm"),
        ({"priors": "default"}, "default"),
    ],
)
def test_the_noise_prior_is_spm_s_unless_another_is_chosen(section, priors):
    study = parse_study(TOOLBOX | {"single_subject": section})
    assert study.given("single_subject")["single_subject"]["priors"] == priors
    assert parse_study(study.given()) == study


@pytest.mark.parametrize("changes", [{"model": GATED}, {"checks": {"networks": {"other": GATED}}}])
def test_gating_is_refused(tmp_path, changes):
    file = write_study(tmp_path / "s.yaml", TOOLBOX, **changes)
    with pytest.raises(InputError, match=r"gated connections .* use the default preset"):
        read_study(file)


@pytest.mark.parametrize("first", [1.0, 1.2, None])
def test_a_constant_is_added_only_to_confounds_without_one(tmp_path, first):
    """A first entry of 1.2 is a whitened constant, as in SPM's confounds."""
    drift = np.linspace(-1, 1, 10)[:, None]
    confounds = drift if first is None else np.column_stack([np.r_[first, np.ones(9)], drift])
    save(tmp_path / "DCM_sub-01.mat", DCM=small_dcm(Y__X0=confounds))
    study = {"preset": "toolbox", "data": {"dcm": "DCM_{participant_id}.mat"}}
    cohort = hugedcm.load(write_study(tmp_path / "s.yaml", study))
    (run,) = cohort.subjects[0].runs
    assert run.nuisance.shape[1] == 2
    np.testing.assert_allclose(run.adjust(confounds), 0, atol=1e-12)
    np.testing.assert_allclose(run.bold.mean(axis=0), 0, atol=1e-12)
    assert cohort.model.steps_per_scan == 4  # The file's own bins.


@pytest.mark.parametrize("scheme", ["ascent", "published"])
def test_simulated_clusters_are_found(tmp_path, scheme):
    file = write_study(tmp_path / "s.yaml", TOOLBOX, inversion={"scheme": scheme})
    fits = hugedcm.fit(file)
    assert fits[2].model.bilinear
    assert fits[2].restart.converged
    assert fits[2].labels.tolist() == [0] * 6 + [1] * 6
    assert fits[2].free_energy > fits[1].free_energy + 3
