from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from spm_files import octave

import hugedcm
from hugedcm.core.cohort import Cohort, Subject
from hugedcm.group.gaussian import Gaussian
from hugedcm.io.matlab.variables import Struct, load_variable
from hugedcm.models.fmri.model import FmriModel, Run, RunDesign
from hugedcm.models.fmri.network import Coupling, Network
from hugedcm.models.fmri.spm.exporting import ExportedFit, write_gcm
from hugedcm.models.fmri.spm.gcm import read_gcm


def fitted(regions=("V1", "Précuneus 左"), inputs=("photic", "Wörter"), subjects=1):
    """A nonlinear DCM whose posterior means are 0.01, 0.02, ... in the network's order."""
    first, last, count = regions[0], regions[-1], len(regions)
    couplings = [
        Coupling("A", first, last),
        Coupling("B", first, last, inputs[-1]),
        Coupling("C", inputs[0], first),
        Coupling("D", first, last, last),
    ]
    model = FmriModel(Network.of(regions, inputs, couplings), steps_per_scan=4)
    random, steps = np.random.default_rng(0), np.arange(1.0, len(model.names) + 1)
    times = np.linspace(0, 1.5, count)
    design = RunDesign(random.random((40, len(inputs))), 10, 2.0, 0.04, times)
    run = Run(design, random.normal(size=(10, count)), np.full((10, 1), 10**-0.5), scale=0.7)
    prior = Gaussian(steps / 8, np.eye(len(steps)))
    posterior = Gaussian(steps / 100, np.diag(steps) + 0.5)
    fit = ExportedFit(model.names, prior, posterior, -123.5, np.full(count, 0.25))
    return Cohort(model, (Subject("Zoë 7", (run,)),) * subjects), [fit] * subjects


@pytest.mark.parametrize("names", [(), (("V1",), ("u",))], ids=["non-ASCII", "one of each"])
@pytest.mark.parametrize("subjects", [1, 2])
def test_the_written_file_reads_back_the_same(tmp_path, caplog, names, subjects):
    cohort, fits = fitted(*names, subjects=subjects)
    write_gcm(tmp_path / "GCM.mat", cohort, fits)
    found = read_gcm(tmp_path / "GCM.mat")
    dcm, run, network = found[-1], cohort.subjects[0].runs[0], cohort.model.network
    assert len(found) == subjects and dcm.structure.network() == network
    assert_allclose(dcm.data.bold, run.bold / 0.7)
    assert_allclose(dcm.data.inputs, run.design.inputs)
    assert_allclose(dcm.data.slice_times, run.design.slice_times)
    couplings = len(network.couplings)
    assert dcm.estimate.names[:couplings] == network.coupling_names
    assert_allclose(dcm.estimate.posterior.mean[:couplings], fits[0].posterior.mean[:couplings])
    assert not caplog.records


def test_the_order_of_a_fits_parameters_does_not_change_the_file(tmp_path):
    cohort, [fit] = fitted()
    order = np.arange(len(fit.names))[::-1]
    turned = fit.names[::-1], fit.prior.marginal(order), fit.posterior.marginal(order)
    write_gcm(tmp_path / "a.mat", cohort, [fit])
    write_gcm(tmp_path / "b.mat", cohort, [ExportedFit(*turned, -123.5, fit.noise_variance)])
    assert (tmp_path / "a.mat").read_bytes() == (tmp_path / "b.mat").read_bytes()


def test_spms_own_dcms_are_laid_out_as_spm_lays_them_out(shared, tmp_path):
    original = shared / "reference/spm/mat/GCM_three_subjects.mat"
    cohort = hugedcm.load({"preset": "toolbox", "data": {"gcm": original}})
    spms, own = Struct(load_variable(original, "GCM")[2], "", ""), read_gcm(original)[2].estimate
    names = cohort.model.names
    order = np.array([own.names.index("decay" if "decay" in one else one) for one in names])
    densities = own.prior.marginal(order), own.posterior.marginal(order)
    fit = ExportedFit(names, *densities, spms.number("F"), spms.array("Ce").ravel())
    write_gcm(tmp_path / "GCM.mat", replace(cohort, subjects=cohort.subjects[2:]), [fit])

    ours = Struct(load_variable(tmp_path / "GCM.mat", "GCM")[0], "", "")
    parts = ("A", "B", "C", "D", "transit", "decay", "epsilon")
    assert tuple(ours.get("Ep")) == tuple(spms.get("Ep")) == parts
    assert ours.fields["d"].shape == ours.get("Ep")["D"].shape == (4, 4, 0)
    fields = ["a", "b", "c", "n", "v", "U.dt", "Y.y", "Y.dt", "Y.scale"]
    fields += ["M.pC", "M.x", "M.l", "M.m", "M.n", "M.ns", "Cp", "Ce", "F"]
    fields += [f"{of}.{part}" for of in ("M.pE", "Ep", "Vp") for part in parts if part != "D"]
    for field in fields:
        assert_allclose(ours.array(field), spms.array(field), atol=1e-12, strict=True)
    for field in ("Pp.B", "Pp.C"):
        assert_allclose(ours.get(field), spms.get(field), atol=1e-12)
    for field in ("y", "R"):  # These are our own prediction at SPM's estimates.
        assert_allclose(ours.array(field), spms.array(field), atol=1e-4, strict=True)
    assert_allclose(ours.array("delays").ravel(), spms.array("delays").ravel())


def test_octave_finds_each_value_in_its_place(tmp_path):
    write_gcm(tmp_path / "GCM.mat", *fitted(subjects=3))
    script = """
        load GCM.mat; DCM = GCM{3}; Ep = DCM.Ep;
        printf('%s\\n', DCM.name, DCM.Y.name{2}, DCM.U.name{2}, DCM.xY(2).name, class(DCM.n));
        disp(mat2str([size(GCM), size(DCM.Cp), size(Ep.decay), size(DCM.U.u)]));
        disp(mat2str([100 * [Ep.A(2,1), Ep.B(2,1,2), Ep.C(1,1), Ep.D(2,1,2)], DCM.F], 9));
        flat = @(s) cell2mat(cellfun(@(x) x(:), struct2cell(s), 'UniformOutput', false));
        free = find(diag(DCM.M.pC));
        disp(mat2str(100 * flat(Ep)(free)', 9));
        disp(mat2str(full(diag(DCM.Cp)(free))' - 0.5));
        disp(mat2str(DCM.delays'));
    """
    assert octave(script, tmp_path) == [
        *("DCM_Zoë 7", "Précuneus 左", "Wörter", "Précuneus 左", "double"),
        "[3 1 28 28 1 1 40 2]",
        "[2 4 5 6 -123.5]",
        "[1 2 3 4 5 6 7 8 9.5 11]",
        "[1 2 3 4 5 6 7 8 4.75 11]",
        "[0.5 2]",
    ]
