"""Files that an earlier release wrote must open whole. Never regenerate the fixtures."""

import numpy as np
import pandas as pd
import pytest
from running import REPOSITORY, rows

import hugedcm
from hugedcm.core.errors import InputError
from hugedcm.huge.priors import make_prior
from hugedcm.huge.updates import free_energy
from hugedcm.io.stored.archive import load_archive
from hugedcm.io.stored.cohort import load_stored_cohort, save_cohort
from hugedcm.io.stored.fit import load_batch, load_fit, save_fit
from hugedcm.io.stored.subjects import load_first_level
from hugedcm.models.fmri.likelihood import FmriLikelihood
from hugedcm.sampling.chain import Chain
from hugedcm.study.reading import read_study

FOLDER = REPOSITORY / "tests" / "fixtures" / "format_1"


def test_a_stored_fit_gives_its_own_free_energy_and_tables():
    fit = load_fit(FOLDER / "posterior.npz")
    assert fit.model.network == read_study(FOLDER / "study.yaml").model.network()
    assert free_energy(fit.prior, fit.posterior) == pytest.approx(fit.free_energy, abs=1e-8)
    tabled = [float(row["mean"]) for row in rows(FOLDER / "subjects.tsv")]
    np.testing.assert_allclose(fit.means.ravel(), tabled, rtol=1e-11)
    assert [one.name for one in fit.prior.regressors] == ["age"]
    restarts, best = load_batch(FOLDER / "batch.npz")
    assert best.restart == fit.restart
    assert [one.number for one in restarts] == [1, 2]


def test_a_stored_cohort_gives_the_residuals_of_its_stored_single_subject_fits():
    cohort, level = (
        load_stored_cohort(FOLDER / "cohort.npz"),
        load_first_level(FOLDER / "alone.npz"),
    )
    likelihood = FmriLikelihood(cohort)
    squares = likelihood.squared_error(np.arange(6), level.fits.mean)
    np.testing.assert_allclose(squares, level.fits.squared_error, rtol=1e-9)
    assert cohort.ids == level.participant_ids


def test_a_stored_checkpoint_runs_on():
    cohort = load_stored_cohort(FOLDER / "cohort.npz")
    chain = Chain.from_arrays(load_archive(FOLDER / "checkpoint.npz", "chain")[1])
    assert (chain.done, chain.remaining) == (15, 5)
    prior = make_prior(cohort, "default")
    chain.advance(FmriLikelihood(cohort), prior)
    assert np.isfinite(chain.trace.log_likelihood).all()
    assert chain.trace.log_likelihood.all()


def test_later_damaged_and_other_files_are_refused_by_name(tmp_path):
    with np.load(FOLDER / "posterior.npz") as stored:
        np.savez(tmp_path / "later.npz", **dict(stored) | {"format_version": 99})
    (tmp_path / "cut.npz").write_bytes((FOLDER / "posterior.npz").read_bytes()[:3000])
    for path, cause in [
        (tmp_path / "later.npz", "format version 99; upgrade"),
        (tmp_path / "cut.npz", "is damaged"),
        (FOLDER / "cohort.npz", "holds a cohort, not a fit"),
    ]:
        with pytest.raises(InputError, match=f"{path.name}: .*{cause}"):
            load_fit(path)


def test_a_fit_of_format_1_gets_what_later_fits_store():
    fit = hugedcm.load(FOLDER / "posterior.npz")
    assert fit.collapsed is None and not fit.outlying.any()
    differences = hugedcm.table(fit, "differences").set_index("parameter").probability
    assert differences.idxmax() == "A[R1->R2]"
    assert hugedcm.table(fit, "verdict").reason.item() == "untested"


def test_results_of_format_2_give_their_own_tables():
    folder = FOLDER.with_name("format_2")
    fits, cohort = hugedcm.load(folder), hugedcm.load(folder / "cohort.npz")
    assert cohort.ids == fits[2].participant_ids
    assert cohort.model.settings == fits[2].model.settings != {}
    for name, file in (
        ("verdict", "verdict"),
        ("clusters", "K2/clusters"),
        ("differences", "K2/differences"),
    ):
        written = pd.read_csv(folder / f"{file}.tsv", sep="\t").drop(columns="note")
        pd.testing.assert_frame_equal(hugedcm.table(fits, name), written, check_dtype=False)


@pytest.mark.parametrize("kind", ["fmri", "erp", "hgf", "rdcm", "posteriors"])
def test_every_models_files_of_format_3_open_and_are_written_under_the_same_names(kind, tmp_path):
    folder = FOLDER.with_name("format_3") / kind
    fit, cohort = hugedcm.load(folder / "posterior.npz"), hugedcm.load(folder / "cohort.npz")
    assert fit.model.kind == cohort.model.kind == kind
    for name in "clusters", "fit_quality":
        written = pd.read_csv(folder / f"{name}.tsv", sep="\t")
        pd.testing.assert_frame_equal(hugedcm.table(fit, name, cohort), written, check_dtype=False)
    save_fit(tmp_path / "posterior.npz", fit)
    save_cohort(tmp_path / "cohort.npz", cohort)
    for file in "posterior.npz", "cohort.npz":
        with np.load(folder / file) as old, np.load(tmp_path / file) as new:
            assert set(old) <= set(new)
