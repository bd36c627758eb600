import numpy as np
import pytest

from hugedcm.io.images.summaries import summarise


def eigenvariate(voxels):
    """Its definition, by a singular value decomposition."""
    left, singular, right = np.linalg.svd(voxels, full_matrices=False)
    return np.sign(right[0].sum()) * left[:, 0] * singular[0] / np.sqrt(voxels.shape[1])


@pytest.mark.parametrize("region", ["sub01_lvF", "sub37_rdF"])
def test_eigenvariate_matches_spm_run_by_run(shared, region):
    reference = np.load(shared / "reference/spm/eigenvariate.npz")
    runs = np.split(reference[f"{region}_y"], 2)
    series = np.concatenate([summarise(run, "eigenvariate").series for run in runs])
    np.testing.assert_allclose(series, reference[f"{region}_u"], rtol=0, atol=1e-12)


@pytest.mark.parametrize("shape", [(30, 1), (30, 8), (8, 30)])
def test_eigenvariate_and_its_share_are_those_of_the_svd(shape):
    voxels = np.random.default_rng(1).normal(size=shape)
    voxels -= voxels.mean(axis=0)
    singular, expected = np.linalg.svd(voxels, compute_uv=False), eigenvariate(voxels)
    series, share, *_ = summarise(voxels, "eigenvariate")
    np.testing.assert_allclose(series, expected, rtol=0, atol=1e-12)
    assert share == pytest.approx(singular[0] ** 2 / np.square(singular).sum(), rel=1e-12)


@pytest.mark.parametrize("baseline", [0.1, 1e4])
def test_voxel_baselines_do_not_steer_the_eigenvariate(baseline):
    rng = np.random.default_rng(2)
    voxels = rng.normal(size=(40, 6))
    voxels -= voxels.mean(axis=0)
    series, *_ = summarise(voxels + baseline * rng.uniform(0.5, 1.5, 6), "eigenvariate")
    np.testing.assert_allclose(series, eigenvariate(voxels), rtol=0, atol=1e-10)


@pytest.mark.parametrize(("summary", "level"), [("eigenvariate", 0), ("mean", 100)])
def test_identical_voxels_give_their_own_signal_with_its_sign_and_size(summary, level):
    signal = np.array([-3.0, 1, 2, 0])
    series, share, *_ = summarise(100 + np.tile(signal[:, None], 5), summary)
    np.testing.assert_allclose(series, level + signal, rtol=0, atol=1e-12)
    assert share == pytest.approx(1)


def test_mean_of_opposed_voxels_explains_nothing():
    assert summarise(np.array([[1.0, -1], [-1, 1]]), "mean").explained_variance == 0


def test_confounds_choose_the_weights_but_stay_in_the_series():
    rng = np.random.default_rng(4)
    drift = np.linspace(-1, 1, 40)
    confounds = np.column_stack([drift, drift, np.ones(40)])
    residual = np.eye(40) - confounds @ np.linalg.pinv(confounds)
    voxels = 100 + rng.normal(size=(40, 1)) + np.outer(drift, [30, -20, 10, -10])
    voxels += 0.1 * rng.normal(size=voxels.shape)
    series = summarise(voxels, "eigenvariate", confounds).series
    expected = eigenvariate(residual @ voxels)
    np.testing.assert_allclose(residual @ series, expected, rtol=0, atol=1e-10)
    assert np.corrcoef(series, drift)[0, 1] > 0.5


def test_confounds_without_columns_remove_only_the_mean():
    voxels = 100 + np.random.default_rng(5).normal(size=(20, 4))
    with_none = summarise(voxels, "eigenvariate", np.empty((20, 0)))
    np.testing.assert_array_equal(with_none.series, summarise(voxels, "eigenvariate").series)
