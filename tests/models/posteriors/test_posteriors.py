"""Estimates of any kind of DCM, from simulated files and from SPM's own."""

import re
from dataclasses import astuple

import h5py
import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from spm_estimates import Layout, erp, observed, save_gcm, shaped, spectral, vectorised
from spm_files import VERSIONS, assert_same, cells, save, structs

from hugedcm.core.errors import InputError
from hugedcm.group.gaussian import Gaussian, likelihood_of
from hugedcm.io.stored.archive import save_archive
from hugedcm.io.stored.subjects import load_posteriors
from hugedcm.models.fmri.keys.data import FmriData
from hugedcm.models.posteriors.reading import locate_estimates, read_posteriors


def fits(prior, count=3, seed=0):
    random = np.random.default_rng(seed)
    return [observed(prior, prior.mean, random) for _ in range(count)]


def dcms(layout, count=3, **options):
    return [layout.dcm(one.mean, one.covariance, **options) for one in fits(layout.prior, count)]


class Found:
    """A cohort's estimates, stacked."""

    def __init__(self, cohort):
        self.cohort, self.names, self.participant_ids = cohort, cohort.model.names, cohort.ids
        runs = [one.runs[0] for one in cohort.subjects]
        mean, covariance, *prior = map(np.array, zip(*map(astuple, runs), strict=True))
        self.subjects, self.priors = Gaussian(mean, covariance), Gaussian(*prior)


def assert_alike(found, expected):
    assert (found.cohort.model, found.cohort.ids) == (expected.cohort.model, expected.cohort.ids)
    assert_same(found.subjects, expected.subjects)
    assert_same(found.priors, expected.priors)


def read(folder, entries=None, version="7", **keys):
    if entries is not None:
        save(folder / "GCM.mat", version, GCM=cells(*([entry] for entry in entries)))
    data = FmriData(**keys) if "dcm" in keys else FmriData(**{"gcm": "GCM.mat"} | keys)
    return Found(read_posteriors(data, folder / "study.yaml"))


def assert_close(found, expected, tolerance=1e-12):
    np.testing.assert_allclose(found.mean, expected.mean, rtol=0, atol=tolerance)
    np.testing.assert_allclose(found.covariance, expected.covariance, rtol=0, atol=tolerance)


def connectivity(found):
    return set(found.cohort.model.clusterable_kinds)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("form", ["struct", "vector", "matrix"])
@pytest.mark.parametrize(("layout", "coupled"), [(spectral(), "A"), (erp(), "ABCGH")])
def test_estimates_are_read_as_they_were_written(tmp_path, layout, coupled, form, version):
    written = fits(layout.prior)
    means, covariances = zip(*((one.mean, one.covariance) for one in written), strict=True)
    save_gcm(tmp_path / "GCM.mat", layout, means, covariances, version, form=form)
    found = read(tmp_path)
    assert found.names == layout.names and connectivity(found) == set(coupled)
    assert found.participant_ids == ("sub-01", "sub-02", "sub-03")
    assert_close(found.subjects, Gaussian(means, covariances))
    assert_close(found.priors.member(2), layout.prior)


def names_of(folder, variances, **description):
    """What is read from DCMs whose fields have these prior variances."""
    found = read(folder, dcms(Layout(variances, variances, description, ()), 2))
    return found.names, connectivity(found)


def test_a_two_state_dcm_has_the_usual_names(tmp_path):
    forward, none = np.array([[0.0, 0], [1, 0]]), np.zeros((2, 2))
    variances = {"A": forward, "B": np.dstack([none, forward.T]), "C": forward}
    variances |= {"D": np.dstack([none, forward]), "decay": np.ones((2, 1))}
    names, coupled = names_of(
        tmp_path,
        variances,
        xY=structs({"name": "V1"}, {"name": "V5"}),
        U={"name": cells(["photic", "attention", "unused"])},
        options={"two_state": 1, "stochastic": 1},
    )
    assert names[:4] == ("A[V1->V5]", "B[attention:V5->V1]", "C[photic->V5]", "D[V5:V1->V5]")
    assert names[4:] == ("decay[V1]", "decay[V5]") and coupled == set("ABCD")


def test_a_microcircuit_has_four_pathways_and_its_delays_are_no_connectivity(tmp_path):
    up = np.array([[0.0, 0], [1, 0]])
    variances = {"M": up.T, "A": [up, up, up.T, up.T], "N": [0 * up, up], "D": up}
    variances |= {"int": [{"G": np.ones((1, 2))}, {"T": np.ones((1, 1))}]}
    names, coupled = names_of(tmp_path, variances, Sname=cells(["a"], ["b"]))
    assert names == (
        *("M[b->a]", "A[forward1:a->b]", "A[forward2:a->b]", "A[backward1:b->a]"),
        *("A[backward2:b->a]", "N[effect2:a->b]", "D[a->b]"),
        *("int{1}.G(1)", "int{1}.G(2)", "int{2}.T"),
    )
    assert coupled == {*"MAN", "int"}


def test_a_neural_mass_dcm_for_fmri_is_named_through_its_nesting(tmp_path):
    up = np.array([[0.0, 0], [1, 0]])
    variances = {"N": {"A": [up, up.T], "S": np.ones((1, 1))}, "H": {"transit": np.ones((2, 1))}}
    names, coupled = names_of(tmp_path, variances, Y={"name": cells(["V1", "V5"])})
    assert names[:3] == ("A[forward:V1->V5]", "A[backward:V5->V1]", "N.S")
    assert names[3:] == ("transit[V1]", "transit[V5]") and coupled == {"A"}


def test_a_file_of_bare_moments_is_named_by_subscripts(tmp_path):
    up = np.array([[0.0, 0], [1, 0]])
    names, _ = names_of(tmp_path, {"A": [up, up.T], "B": np.dstack([0 * up, up])})
    assert names == ("A{1}(2,1)", "A{2}(1,2)", "B(2,1,2)")


@pytest.mark.parametrize("layout", [spectral(), erp()])
def test_the_order_of_fields_is_restored_where_a_file_lost_it(tmp_path, layout):
    whole = read(tmp_path, dcms(layout, form="matrix"), "7.3")
    with h5py.File(tmp_path / "GCM.mat", "r+") as file:
        file.visititems(lambda _, node: (node.attrs.pop("MATLAB_fields", None), None)[1])
    assert_alike(read(tmp_path), whole)


def test_sparse_fields_and_single_precision(tmp_path):
    layout = erp()
    entries, written = dcms(layout), fits(layout.prior)
    for dcm in entries:
        dcm["Cp"] = dcm["Cp"].toarray().astype(np.float32)
        dcm["Ep"]["T"] = dcm["Ep"]["T"].astype(np.float32)
        dcm["Ep"]["A"][0, 0] = scipy.sparse.csc_array(dcm["Ep"]["A"][0, 0])
        dcm["M"]["pE"]["G"] = scipy.sparse.csc_array((2, 2))
    assert_close(read(tmp_path, entries).subjects.member(1), written[1], 2.0**-24)


def test_regions_in_another_order_are_matched_by_name(tmp_path):
    first, second = spectral(["a", "b"]), spectral(["b", "a"])
    one, other = fits(first.prior, 2)
    found = read(tmp_path, [first.dcm(**vars(one)), second.dcm(**vars(other))])
    assert found.subjects.mean[1, found.names.index("A[a->b]")] == other.mean[2]


def test_each_subject_keeps_its_own_prior(tmp_path, caplog):
    layout = erp()
    other = Gaussian(layout.prior.mean + 0.1, layout.prior.covariance / 2)
    entries = [*dcms(layout, 2), layout.dcm(**vars(fits(other, seed=1)[0]), prior=other)]
    found = read(tmp_path, entries)
    assert_close(found.priors.member(0), layout.prior)
    assert_close(found.priors.member(2), other)
    assert "differs from sub-01's in 1 subject (sub-03)" in caplog.text


def test_tied_parameters_are_one(tmp_path):
    layout = spectral()
    covariance = layout.prior.covariance.copy()
    covariance[4:6, 4:6] = 1 / 256
    prior = Gaussian(layout.prior.mean, covariance)
    written = fits(prior)
    found = read(tmp_path, [layout.dcm(**vars(f), prior=prior, form="matrix") for f in written])
    kept = np.delete(np.arange(len(layout.names)), 5)
    assert found.names == tuple(layout.names[index] for index in kept)
    assert_close(found.subjects.member(0), written[0].marginal(kept))


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_the_likelihood_is_flat_along_the_modes_that_spm_left_out(tmp_path, caplog, precision):
    layout, random = spectral("abcd"), np.random.default_rng(0)
    full, entries, expected = layout.prior, [], []
    for _ in range(2):
        modes = np.linalg.qr(random.normal(size=(4, 3))).Q
        basis = scipy.linalg.block_diag(np.kron(modes, modes), np.eye(len(full.mean) - 16))
        small = Gaussian(np.zeros(basis.shape[1]), basis.T @ full.covariance @ basis)
        fit = observed(small, small.mean, random)
        prior = Gaussian(full.mean, basis @ small.covariance @ basis.T)
        dcm = layout.dcm(
            full.mean + basis @ fit.mean, basis @ fit.covariance @ basis.T, prior, "matrix"
        )
        dcm["Cp"], dcm["M"]["pC"] = (
            one.astype(precision) for one in (dcm["Cp"].toarray(), dcm["M"]["pC"])
        )
        entries.append(dcm)
        expected.append(basis @ likelihood_of(small, fit).precision @ basis.T)
    found = read(tmp_path, entries)
    # Inverting magnifies rounding by the condition number, which is under 1,000 here.
    tolerance = 1e3 * np.finfo(precision).eps
    precisions = likelihood_of(found.priors, found.subjects).precision
    np.testing.assert_allclose(precisions, expected, atol=tolerance * np.max(expected))
    assert_close(found.priors.member(1), full, tolerance)
    assert "only 23 combinations of its 30 parameters" in caplog.text


def test_a_parameter_that_was_too_tight_to_estimate_is_fixed(tmp_path):
    layout = spectral()
    entries = dcms(layout, form="vector")
    for dcm in entries:
        dcm["M"]["pC"][0], dcm["Cp"] = np.exp(-32), dcm["Cp"].toarray()
        dcm["Cp"][0] = dcm["Cp"][:, 0] = 0
    assert read(tmp_path, entries).names == layout.names[1:]


def test_rounding_beyond_the_prior_is_taken_off(tmp_path):
    layout = spectral()
    shares = np.full(len(layout.names), 0.5)
    shares[0] = 1 + 1e-5
    covariance = layout.prior.covariance * shares
    found = read(tmp_path, [layout.dcm(one.mean, covariance) for one in fits(layout.prior)])
    np.testing.assert_allclose(
        found.subjects.variance[0], layout.prior.variance * np.minimum(shares, 1), rtol=1e-12
    )


@pytest.mark.parametrize("source", [{"dcm": "{participant_id}/DCM_run-{run}.mat"}, {}])
def test_runs_are_combined_as_if_observed_together(tmp_path, source):
    layout, random = erp(), np.random.default_rng(0)
    size, prior = len(layout.names), layout.prior
    designs, data = random.normal(size=(2, size, size)), random.normal(size=(2, size))

    def posterior(prior, design, values):
        precision = np.linalg.inv(prior.covariance)
        covariance = np.linalg.inv(precision + design.T @ design)
        return Gaussian(covariance @ (precision @ prior.mean + design.T @ values), covariance)

    files = ["sub-1/DCM_run-1.mat", "sub-1/DCM_run-2.mat", "sub-2/DCM_run-1.mat"]
    for run, own in enumerate([prior, Gaussian(prior.mean + 1, prior.covariance * 2)]):
        fit = posterior(own, designs[run], data[run])
        save(tmp_path / files[run], DCM=layout.dcm(**vars(fit), prior=own))
    save(tmp_path / files[2], DCM=dcms(layout)[0])
    found = read(tmp_path, files, **source)
    assert found.participant_ids == ("sub-1", "sub-2")
    assert_close(found.subjects.member(0), posterior(prior, np.vstack(designs), data.ravel()))


@pytest.mark.parametrize("source", [{"dcm": "DCM_{participant_id}.mat"}, {"gcm": "GCM.mat"}])
def test_the_table_chooses_orders_and_describes_the_subjects(tmp_path, source):
    entries = dcms(erp())
    for number in 1, 3:
        save(tmp_path / f"DCM_sub-0{number}.mat", DCM=entries[number - 1])
    save(tmp_path / "GCM.mat", GCM=cells(*([rf"C:\study\DCM_sub-0{n}.mat"] for n in (1, 2, 3))))
    table = "id\tgroup\tage\nsub-03\tpatient\t40\nsub-02\tcontrol\t9\nsub-01\tcontrol\tn/a\n"
    (tmp_path / "people.tsv").write_text(table)
    keys = {"participants": "people.tsv", "id_column": "id", "label": "group"} | source
    with pytest.raises(InputError, match=r"sub-02: .*DCM_sub-02\.mat"):
        read(tmp_path, **keys)
    keys["exclude"] = ["sub-02"]
    found = read(tmp_path, **keys)
    assert found.participant_ids == ("sub-03", "sub-01") and found.cohort.labels == [
        "patient",
        "control",
    ]
    assert [one["age"] for one in found.cohort.traits.values()] == [40, None]
    assert found.subjects.mean[0, 0] == entries[2]["Ep"]["T"][0, 0]
    files = locate_estimates(FmriData(**keys), tmp_path / "study.yaml").files
    expected = {"people.tsv", "DCM_sub-01.mat", "DCM_sub-03.mat", source.get("gcm", "people.tsv")}
    assert {path.name for path in files} == expected


@pytest.mark.parametrize("version", ["7", "7.3"])
@pytest.mark.parametrize("shape", ["row", "loaded", "struct array", "two models"])
def test_every_shape_of_gcm_gives_the_same_subjects(tmp_path, shape, version):
    entries = dcms(erp())
    expected = read(tmp_path, entries)
    shapes = {
        "row": cells(entries),
        "loaded": cells(*([{"DCM": dcm, "F": 1.0}] for dcm in entries)),
        "struct array": structs(*entries),
        "two models": cells(*([dcm, {"name": "not estimated"}] for dcm in entries)),
    }
    save(tmp_path / "GCM.mat", version, GCM=shapes[shape])
    assert_alike(read(tmp_path), expected)


def test_a_row_with_one_series_is_one_subjects_models(tmp_path):
    series = {"Y": {"y": np.random.default_rng(0).normal(size=(9, 2))}}
    save(tmp_path / "GCM.mat", GCM=cells([dcm | series for dcm in dcms(erp())]))
    assert read(tmp_path).participant_ids == ("sub-01",)


def test_two_people_with_one_id_are_not_merged(tmp_path):
    files = ["controls/sub-01/DCM.mat", "controls/sub-02/DCM.mat", "patients/sub-01/DCM.mat"]
    for file, dcm in zip(files, dcms(erp()), strict=True):
        save(tmp_path / file, DCM=dcm)
    with pytest.raises(InputError, match=r"two people or two runs of 'sub-01'.*data\.participants"):
        read(tmp_path, files)
    (tmp_path / "people.tsv").write_text("participant_id\nc1\nc2\np1\n")
    assert read(tmp_path, participants="people.tsv").participant_ids == ("c1", "c2", "p1")


def spoil(entries, fault):
    dcm, layout = entries[0], erp()
    dcm["Cp"] = covariance = dcm["Cp"].toarray()
    match fault:
        case "no Ep":
            del dcm["Ep"]
        case "no prior":
            del dcm["M"]
        case "empty":
            entries[0] = np.zeros((0, 0))
        case "prior":
            dcm["Cp"] = np.diag(vectorised(layout.variances))
        case "NaN mean":
            dcm["Ep"]["A"][0, 0][1, 0] = np.nan
        case "NaN covariance":
            covariance[1, 1] = np.nan
        case "indefinite":
            covariance[0, 1] = covariance[1, 0] = 1.01 * np.sqrt(
                covariance[0, 0] * covariance[1, 1]
            )
        case "asymmetric":
            covariance[0, 1] += 1e-3
        case "wide":
            covariance[1, 1] = 1
        case "small":
            dcm["Cp"] = covariance[1:, 1:]
        case "fixed":
            dcm["M"]["pC"]["T"][0, 0] = 0
        case "reduced":
            dcm["M"]["pC"]["T"][0, 0] = covariance[0] = covariance[:, 0] = 0
        case "short":
            dcm["M"]["pE"]["H"] = np.zeros((1, 3))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("no Ep", "DCM.Ep is missing or empty; the DCM is not estimated"),
        ("no prior", "DCM.M.pE is missing"),
        ("empty", "holds neither a DCM struct nor a file name"),
        ("prior", "DCM.Cp equals the prior's"),
        ("NaN mean", "DCM.Ep.A{1}(2,1) is NaN"),
        ("NaN covariance", "DCM.Cp is NaN or infinite for T(2,1)"),
        ("indefinite", "DCM.Cp is not positive definite"),
        ("asymmetric", "DCM.Cp is not symmetric"),
        ("wide", "DCM.Cp is wider than its prior"),
        ("small", "DCM.Cp is 37 x 37, but Ep has 38 entries"),
        ("fixed", "DCM.Cp has a variance for T(1,1), which M.pC fixes"),
        ("reduced", "row 2: it lacks T(1,1)"),
        ("short", "DCM.M.pE does not have the size of Ep: H has 3 against 4"),
    ],
)
def test_a_faulty_estimate_is_named_and_can_be_left_out(tmp_path, fault, cause):
    entries = dcms(erp())
    spoil(entries, fault)
    with pytest.raises(InputError) as raised:
        read(tmp_path, entries)
    (problem,) = raised.value.problems
    assert re.match(rf"sub-01: .*GCM\.mat, row 1: .*{re.escape(cause)}", problem)
    assert read(tmp_path, exclude=["sub-01"]).participant_ids == ("sub-02", "sub-03")


def test_the_same_estimate_twice_is_refused(tmp_path):
    entries = dcms(erp())
    with pytest.raises(InputError, match=r"sub-04: .*row 4: .*same estimate as .*row 2 \(sub-02"):
        read(tmp_path, [*entries, entries[1]])


def test_a_stored_file_of_format_1_still_opens(tmp_path):
    arrays = {"prior_mean": np.zeros(1), "prior_covariance": np.eye(1)}
    arrays |= {"mean": np.ones((2, 1)), "covariance": np.ones((2, 1, 1)) / 2}
    save_archive(tmp_path / "old.npz", "set of SPM's posteriors", {"parameters": ["a"]}, arrays)
    found = load_posteriors(tmp_path / "old.npz")
    assert found.names == ("a",) and found.subjects.variance.tolist() == [[0.5], [0.5]]


@pytest.mark.parametrize(
    ("source", "numbers"),
    [
        ({"gcm": "GCM_three_subjects.mat"}, [1, 2, 3]),
        ({"gcm": "GCM_filenames.mat"}, [37, 1]),
        ({"dcm": "DCM_{participant_id}.mat"}, [1, 37]),
    ],
)
def test_spms_own_files(shared, source, numbers):
    found = read(shared / "reference/spm/mat", **source)
    assert found.participant_ids == tuple(f"sub-{number:02d}" for number in numbers)
    assert len(found.cohort.model.clusterable) == 24 and "B[Words:rdF->rdF]" in found.names
    for row, one in enumerate(found.participant_ids):
        expected = np.load(shared / f"reference/spm/first_level/{one}.npz")
        assert_close(found.subjects.member(row), Gaussian(expected["Ep"], expected["Cp"]), 1e-8)


def test_spms_fits_of_evoked_responses(shared, tmp_path):
    square = np.zeros((5, 5))
    like = {"T": np.zeros((5, 2)), "G": np.zeros((5, 2)), "S": np.zeros((1, 2))}
    like |= {"A": [square] * 3, "B": [square], "C": np.zeros((5, 1)), "H": np.zeros((1, 4))}
    like |= {"D": square, "R": np.zeros((1, 2))}
    entries = []
    for file in "fit_5", "fit_real_5":
        fit = np.load(shared / f"reference/erp/{file}.npz")
        free = np.flatnonzero(fit["prior_var"])
        posterior = Gaussian(fit["Ep"][free], fit["Cp"])
        prior = {"pE": shaped(fit["prior_mean"], like), "pC": shaped(fit["prior_var"], like)}
        covariance = posterior.embedded(free, fit["Ep"]).covariance
        entries.append({"Ep": shaped(fit["Ep"], like), "Cp": covariance, "M": prior})
    found = read(tmp_path, entries)
    assert_close(found.subjects.member(1), posterior, 1e-8)
    # The reference writes A1(3,1) for A{1}(3,1), and gives some vectors two subscripts.
    for ours, theirs in zip(found.names, fit["names"][free], strict=True):
        assert re.sub("[{}]", "", ours) == theirs or ours[0] == theirs[0] in "CR"
    named = read(tmp_path, [dcm | {"Sname": cells(list("12345"))} for dcm in entries]).names
    assert {"A[forward:4->5]", "A[backward:5->4]", "A[lateral:3->4]"} <= set(named)


@pytest.mark.parametrize("file", ["data/spm_v73/DCM_HDM.mat", "cases/neural-mass-dcm/DCM.mat"])
def test_a_dcm_that_is_only_specified_is_refused_as_such(shared, file):
    with pytest.raises(InputError, match="the DCM is not estimated"):
        read(shared, dcm=file)
