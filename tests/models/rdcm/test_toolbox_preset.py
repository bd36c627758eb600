from dataclasses import replace

import numpy as np
import plain_rdcm
import pytest
from rdcm_studies import autoregression, fitted, load, write_series

from hugedcm.core.cohort import Cohort, Subject
from hugedcm.models.rdcm import toolbox
from hugedcm.models.rdcm.haemodynamics import circular_convolution, impulse_response
from hugedcm.models.rdcm.model import RdcmModel, RdcmRun
from hugedcm.models.rdcm.ridge import fit_ridge
from hugedcm.models.rdcm.sparse import fit_sparse

REST = [f"rest_{who}_{size}" for who in ("song1", "song2") for size in ("small", "large")]
REST += ["rest_cni1_small", "rest_cni1_large", "rest_cni2_small"]
RIDGE = [(name, "ridge") for name in (*REST, "task_small", "tutorial")]
RIDGE += [("task_small", "ridge_nofilter"), ("rest_song1_small", "ridge_filter4")]
SPARSE = [(name, "sparse_fixed") for name in ("task_small", "tutorial", REST[0], "rest_cni1_small")]
SPARSE += [("rest_song1_large", "sparse_fixed_real"), ("task_small", "sparse")]


def reference(shared, name, fit):
    with np.load(shared / "reference" / "rdcm" / f"{name}.npz") as file:
        return {key.removeprefix(f"{fit}."): np.real(file[key]) for key in file}


def our_fit(given, is_sparse):
    scans, regions = given["y"].shape
    inputs = given.get("u", np.zeros((16 * scans, 0)))
    mask = np.hstack([given["a"] + is_sparse, given.get("c", np.zeros((regions, 0)))]) > 0
    settings = {"filter": given["filter_str"], "simulated": given["simulated_mode"]}
    settings["restarts"] = int(given.get("restarts", 1))
    settings["order"] = "fixed" if given.get("fixed_order") else "random"
    names = [tuple(map(str, range(size))) for size in (regions, inputs.shape[1])]
    sources = tuple("".join(row) for row in np.where(mask, "1", "0"))
    model = RdcmModel(*names, sources, float(given["tr"]), is_sparse=is_sparse, toolbox=settings)
    model = replace(model, sparsity=tuple(np.atleast_1d(given.get("p0_grid", ()))))
    run = RdcmRun(given["y"], model.step, inputs, np.zeros((scans, 0)))
    cohort = Cohort(model, (Subject("one", (run,)),))
    return model, model.fit_alone(cohort, model.priors(cohort, "toolbox"), 0, 1)


@pytest.mark.parametrize(("name", "fit"), RIDGE + SPARSE)
def test_means_and_free_energy_are_the_toolboxs(shared, name, fit):
    given, is_sparse = reference(shared, name, fit), fit.startswith("sparse")
    (model, found), tolerance = our_fit(given, is_sparse), 1e-3 if is_sparse else 1e-6
    regions, nothing = len(model.regions), np.zeros((len(model.regions), 0))
    expected = np.hstack([given["A"], given.get("C", nothing)])
    assert model.in_table(found.mean[0]) == pytest.approx(expected, abs=tolerance)
    assert found.free_energy[0] == pytest.approx(given["F"], abs=tolerance)
    variance = model.in_table(found.variance[0])[:, :regions]
    assert variance == pytest.approx(given["var"][:, :regions], abs=tolerance)
    if is_sparse:
        inclusion = np.hstack([given["z_A"], given.get("z_C", nothing)])
        assert model.in_table(found.inclusion[0]) == pytest.approx(inclusion, abs=tolerance)


def test_a_study_file_reaches_the_same_numbers(shared, tmp_path):
    given = reference(shared, "task_small", "ridge")
    write_series(tmp_path, [given["y"]], "abcd")
    rows = ["onset\tduration\ttrial_type"]
    for name, column in zip("xy", given["u"].T, strict=True):
        edges = np.flatnonzero(np.diff(column, prepend=0, append=0)).reshape(-1, 2) * given["u_dt"]
        rows += [f"{start}\t{end - start}\t{name}" for start, end in edges]
    (tmp_path / "events.txt").write_text("\n".join(rows))
    np.savetxt(tmp_path / "mask.txt", given["a"], "%d")
    model = {"connections": {"mask": "mask.txt"}, "driving": {"x": "a", "y": "c"}}
    level = fitted(tmp_path, {"events": "events.txt"}, preset="toolbox", model=model)
    means = dict(zip(level.model.names, level.fits.mean[0], strict=True))
    assert level.fits.free_energy[0] == pytest.approx(given["F"], abs=1e-6)
    assert means["A[a->b]"] == pytest.approx(given["A"][1, 0], abs=1e-6)
    assert means["C[y->c]"] == pytest.approx(given["C"][2, 1], abs=1e-6)


def test_the_quick_rounds_are_those_of_plain_loops():
    random = np.random.default_rng(1)
    data = toolbox.regression(autoregression(random, 201), 0.6, random.random((201 * 16, 1)), 2.0)
    mean, variance = toolbox.priors(4, 6)
    variance *= random.uniform(0.5, 2, variance.shape)
    certain = np.eye(4, 6, dtype=bool)
    present = certain | (random.random((4, 6)) < 0.7)
    found = fit_ridge(data, present, mean, variance)
    means, energies = plain_rdcm.ridge(data, present, mean, variance)
    assert (found.mean, found.free_energy) == (pytest.approx(means), pytest.approx(energies))
    found = fit_sparse(data, certain, present & ~certain, mean, variance, [0.6], seed=None)
    means, energies = plain_rdcm.sparse(data, np.where(certain, 1, 0.6 * present), mean, variance)
    assert (found.mean, found.free_energy) == (pytest.approx(means), pytest.approx(energies))


@pytest.mark.parametrize("scans", [30, 90], ids=["shorter than the response", "longer"])
def test_inputs_are_convolved_as_by_the_fourier_transform(scans):
    inputs = np.random.default_rng(3).random((16 * scans, 2))
    inputs[:, 0] = np.arange(len(inputs)) % 203 > 70
    response = np.fft.rfft(impulse_response(len(inputs), 2 / 16))
    expected = np.fft.irfft(np.fft.rfft(inputs.T) * response).T[::16]
    assert circular_convolution(inputs, 2.0, 16) == pytest.approx(expected, abs=1e-11)


def test_the_likelihood_for_subgroups_gives_back_the_toolboxs_posterior(tmp_path):
    """Two runs with a task, so that runs are pooled and the constant is integrated out."""
    random = np.random.default_rng(2)
    write_series(tmp_path, [autoregression(random) + 3 for _ in "12"], pattern="s_run-{}.tsv")
    (tmp_path / "events.txt").write_text("onset\tduration\ttrial_type\n20\t30\tgo\n120\t30\tgo\n")
    data = {"timeseries": "{participant_id}_run-{run}.tsv", "events": "events.txt"}
    cohort = load(tmp_path, data, preset="toolbox")
    model, priors = cohort.model, cohort.model.priors(cohort, "toolbox")
    [own], centre, spread = (
        model.gaussians(cohort),
        *map(model.in_table, (priors.mean, priors.variance)),
    )
    means = [
        np.linalg.solve(own.precision(r, np.arange(5)) + np.diag(1 / v), own.slope[r] + m / v)
        for r, (m, v) in enumerate(zip(centre, spread, strict=True))
    ]
    # The toolbox stops one update of the noise short.
    assert np.ravel(means) == pytest.approx(model.fit_alone(cohort, priors, 0, 1).mean[0], abs=1e-3)
