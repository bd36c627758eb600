import numpy as np
import pytest
from rdcm_studies import GAINS, autoregression, fitted, load, write_series
from scipy.linalg import solve_discrete_lyapunov
from scipy.signal import resample

from hugedcm.analysis.subjects import fit_under, subject_prior
from hugedcm.models.fmri.nuisance import orthonormal_basis
from hugedcm.models.rdcm import regression
from hugedcm.study.subjects import SingleSubject


def rows(series, tr=1.0, step=1.0, confounds=None):
    nothing = np.zeros((len(series), 0))
    basis = nothing if confounds is None else orthonormal_basis(confounds)
    return regression.rows_of(series, tr, step, basis, nothing)


def estimates(*runs):
    """The likelihood's peak, and its SDs."""
    found = regression.likelihood(runs)
    covariance = np.linalg.inv(found.matrices[0]) / found.weights[:, None, None]
    return (covariance @ found.slope[..., None])[..., 0], covariance.diagonal(0, 1, 2) ** 0.5


def low_passed(series, share):
    spectra = np.fft.rfft(series, axis=0)
    spectra[int(share * len(spectra)) :] = 0
    return np.fft.irfft(spectra, len(series), axis=0)


def test_intervals_cover_the_standardised_connections():
    random, sd = (
        np.random.default_rng(0),
        solve_discrete_lyapunov(GAINS, np.eye(4)).diagonal() ** 0.5,
    )
    truth = (GAINS * sd / sd[:, None] - np.eye(4)) / 2
    fits = [estimates(rows(autoregression(random, 300), 2.0, 2.0)) for _ in range(60)]
    covered = np.mean([np.abs(mean - truth) < 1.96 * spread for mean, spread in fits])
    assert covered == pytest.approx(0.95, abs=0.025)  # Over three SEs of 960 intervals.


@pytest.mark.parametrize("kind", ["filtered", "coloured", "bursts"])
def test_sds_are_the_spread_over_repeats_where_the_noise_is_not_white(kind):
    random, fits = np.random.default_rng(1), []
    for _ in range(60):
        series = random.standard_normal((400, 4))
        if kind == "filtered":
            series = low_passed(series, 0.3)
        elif kind == "coloured":
            series += 3 * low_passed(random.standard_normal((400, 4)), 0.1)
        else:
            series[100:140] *= 5
        fits.append(estimates(rows(series)))
    means, sds = np.array(fits).swapaxes(0, 1)[:, :, ~np.eye(4, dtype=bool)]
    assert np.sqrt(np.mean((means / sds) ** 2)) == pytest.approx(1, abs=0.2)


def test_more_scans_of_the_same_band_are_no_more_information():
    series = low_passed(autoregression(np.random.default_rng(2), 200), 0.8)
    once, twice = estimates(rows(series)), estimates(rows(resample(series, 400), 0.5))
    assert twice[0] == pytest.approx(once[0], abs=0.02)
    assert twice[1] == pytest.approx(once[1], rel=0.2)


def test_a_step_between_scans_is_interpolated():
    series = low_passed(autoregression(np.random.default_rng(3), 400), 0.6)
    other = estimates(rows(resample(series, 500), 0.8))[0]
    assert other == pytest.approx(estimates(rows(series))[0], abs=0.02)


def test_units_offsets_and_confounds_change_nothing():
    random = np.random.default_rng(4)
    series, confounds = autoregression(random, 200), random.standard_normal((200, 5))
    confounds = np.column_stack([confounds, np.ones(200)])
    spoilt = (series + confounds @ random.normal(0, 0.3, (6, 4))) * [1, 1e3, 1e-3, 7] + 100
    plain, found = (estimates(rows(one, confounds=confounds)) for one in (series, spoilt))
    assert np.array(found) == pytest.approx(np.array(plain), abs=1e-6)


def test_no_step_is_taken_across_a_censored_scan():
    random = np.random.default_rng(5)
    series = autoregression(random, 3000, 0.9 * np.eye(2))
    series[random.random(3000) < 0.3] = np.nan
    assert estimates(rows(series))[0].diagonal() == pytest.approx([-0.1, -0.1], abs=0.04)


def test_a_spike_among_the_confounds_censors_its_scan():
    series, spike = autoregression(np.random.default_rng(6)), np.eye(120)[:, [50]]
    jolted, absent = series + 100 * spike, np.where(spike, np.nan, series)
    assert estimates(rows(jolted, confounds=spike))[0] == pytest.approx(estimates(rows(absent))[0])


def test_two_runs_count_twice():
    run = rows(autoregression(np.random.default_rng(7), 400))
    assert estimates(run, run)[1] == pytest.approx(estimates(run)[1] / 2**0.5, rel=0.02)


def test_more_regions_than_values_leave_the_noise_large():
    series = low_passed(np.random.default_rng(8).standard_normal((100, 60)), 0.4)
    run = rows(series)
    found = regression.likelihood([run])
    # Independent regions explain none of each other, so the noise is nearly all of the change.
    expected = np.trace(run.columns.T @ run.columns) / np.square(run.targets).sum(axis=0) * 40
    assert np.median(found.weights * np.trace(found.matrices[0]) / expected) < 3


def test_the_closed_form_is_what_laplace_finds(tmp_path):
    write_series(tmp_path, [autoregression(np.random.default_rng(9))])
    cohort, exact = load(tmp_path), fitted(tmp_path)
    likelihood, prior = cohort.model.likelihood(cohort), subject_prior(cohort, SingleSubject())
    at = likelihood.linearise(np.arange(1), np.zeros((1, 16)))
    precision = at.gram.sum(axis=1)[0] + np.linalg.inv(prior.covariance)
    pull = at.cross.sum(axis=1)[0] + np.linalg.solve(prior.covariance, prior.mean)
    assert exact.fits.mean[0] == pytest.approx(np.linalg.solve(precision, pull))
    assert exact.sds[0] == pytest.approx(np.linalg.inv(precision).diagonal() ** 0.5)
    blocks = [
        fit_under(
            block, type(prior)(prior.mean[own], prior.covariance[own, own], None), SingleSubject()
        )
        for block, own in zip(
            likelihood.blocks, (slice(n, n + 4) for n in (0, 4, 8, 12)), strict=True
        )
    ]
    for name in "free_energy", "log_joint":
        total = sum(getattr(one, name) for one in blocks)
        assert getattr(exact.fits, name) == pytest.approx(total, abs=1e-3)


def test_a_sparse_fit_finds_the_connections_that_exist(tmp_path):
    gains = 0.5 * np.eye(8) + 0.35 * np.eye(8, k=-1) * (np.arange(8) % 2)
    write_series(tmp_path, [autoregression(np.random.default_rng(10), 500, gains)], "abcdefgh")
    sparse, ridge = fitted(tmp_path, model={"method": "sparse"}), fitted(tmp_path)
    assert ((sparse.inclusion[0] > 0.5) == (gains.ravel() != 0)).all()
    assert sparse.fits.free_energy > ridge.fits.free_energy


def test_a_sustained_input_drives_with_its_own_size_and_causally():
    inputs = np.repeat([0.0, 2.0], 16 * 40)[:, None]
    driving = regression.driving_inputs(inputs, 80, 2.0, 1.0, 2.0)[:, 0]
    assert driving[:38] == pytest.approx(0, abs=1e-9)
    assert driving[-1] == pytest.approx(2, abs=1e-4)
