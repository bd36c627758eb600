from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from spm_files import assert_same, octave

from hugedcm.io.matlab.variables import Struct, load_variable
from hugedcm.models.fmri.network import Coupling, Network
from hugedcm.models.fmri.spm.gcm import read_gcm
from hugedcm.models.fmri.spm.gcm_export import write_gcm
from hugedcm.models.fmri.spm.types import SpmData, SpmDcm, SpmEstimate, SpmStructure


def fitted(regions=("V1", "Précuneus 左"), inputs=("photic", "Wörter")):
    """A nonlinear DCM whose posterior means count 1, 2, 3, ... in the network's order."""
    first, last, count = regions[0], regions[-1], len(regions)
    couplings = [
        Coupling("A", first, last),
        Coupling("B", first, last, inputs[-1]),
        Coupling("C", inputs[0], first),
        Coupling("D", first, last, last),
    ]
    names = Network.of(regions, inputs, couplings).names
    a, c = np.eye(count, dtype=bool), np.zeros((count, len(inputs)), bool)
    b, d = np.zeros((len(inputs), count, count), bool), np.zeros((count,) * 3, bool)
    a[-1, 0] = b[-1, -1, 0] = c[0, 0] = d[-1, -1, 0] = True
    random = np.random.default_rng(0)
    bold, prediction, residual = random.normal(size=(3, 10, count))
    mean = np.arange(1.0, len(names) + 1)
    data = SpmData(
        region_names=regions,
        bold=bold + 100,
        confounds=np.ones((10, 1)),
        input_names=inputs,
        inputs=random.random((40, len(inputs))),
        dt=0.5,
        tr=2.0,
        te=0.03,
        slice_times=np.linspace(0, 1.5, count),
        scale=0.7,
    )
    estimate = SpmEstimate(
        names=names,
        mean=mean,
        covariance=np.diag(mean) + 0.5,
        prior_mean=mean / 8,
        prior_covariance=np.eye(len(names)),
        free_energy=-123.5,
        noise_variance=np.full(count, 0.25),
        prediction=prediction,
        residual=residual,
    )
    structure = SpmStructure(regions, inputs, a, b, c, d, centre=True)
    return SpmDcm("", "DCM of Zoë", "Zoë 7", structure, data, estimate)


@pytest.mark.parametrize(
    "dcm",
    [
        pytest.param(fitted(), id="non-ASCII names"),
        pytest.param(fitted(("V1",), ("u",)), id="one region and one input"),
        pytest.param(replace(fitted(), estimate=None, participant_id=None), id="not estimated"),
        pytest.param(replace(fitted(), data=None), id="without data"),
    ],
)
@pytest.mark.parametrize("subjects", [1, 2])
def test_the_written_file_reads_back_the_same(tmp_path, caplog, dcm, subjects):
    write_gcm(tmp_path / "GCM.mat", [dcm] * subjects)
    found = read_gcm(tmp_path / "GCM.mat")
    assert len(found) == subjects
    assert_same(found[-1], dcm)
    assert not caplog.records


def test_spms_own_dcms_are_laid_out_as_spm_lays_them_out(shared, tmp_path):
    original = shared / "reference/spm/mat/GCM_three_subjects.mat"
    dcms = read_gcm(original)
    write_gcm(tmp_path / "GCM.mat", dcms)
    for found, dcm in zip(read_gcm(tmp_path / "GCM.mat"), dcms, strict=True):
        assert_same(found, dcm)

    ours, spms = (
        Struct(load_variable(path, "GCM")[2], "", "") for path in (tmp_path / "GCM.mat", original)
    )
    parts = ("A", "B", "C", "D", "transit", "decay", "epsilon")
    assert tuple(ours.get("Ep")) == tuple(spms.get("Ep")) == parts
    assert ours.fields["d"].shape == ours.get("Ep")["D"].shape == (4, 4, 0)
    fields = ["a", "b", "c", "n", "v", "TE", "U.u", "U.dt", "Y.y", "Y.X0", "Y.dt", "Y.scale"]
    fields += ["M.pC", "M.x", "M.l", "M.m", "M.n", "M.ns", "Cp", "Ce", "F", "y", "R"]
    fields += [f"{of}.{part}" for of in ("M.pE", "Ep", "Vp") for part in parts if part != "D"]
    for field in fields:
        assert_allclose(ours.array(field), spms.array(field), atol=1e-12, strict=True)
    for field in ("Pp.B", "Pp.C"):
        assert_allclose(ours.get(field), spms.get(field), atol=1e-12)
    assert_allclose(ours.array("delays").ravel(), spms.array("delays").ravel())


def test_octave_finds_each_value_in_its_place(tmp_path):
    write_gcm(tmp_path / "GCM.mat", [fitted()] * 3)
    script = """
        load GCM.mat; DCM = GCM{3}; Ep = DCM.Ep;
        printf('%s\\n', DCM.name, DCM.Y.name{2}, DCM.U.name{2}, DCM.xY(2).name, class(DCM.n));
        disp(mat2str([size(GCM), size(DCM.Cp), size(Ep.decay), size(DCM.U.u)]));
        disp(mat2str([Ep.A(2,1), Ep.B(2,1,2), Ep.C(1,1), Ep.D(2,1,2), Ep.decay(2), DCM.F]));
        flat = @(s) cell2mat(cellfun(@(x) x(:), struct2cell(s), 'UniformOutput', false));
        free = find(diag(DCM.M.pC));
        disp(mat2str(flat(Ep)(free)'));
        disp(mat2str(full(diag(DCM.Cp)(free))' - 0.5));
        disp(mat2str(DCM.delays'));
    """
    assert octave(script, tmp_path) == [
        *("DCM of Zoë", "Précuneus 左", "Wörter", "Précuneus 左", "double"),
        "[3 1 29 29 2 1 40 2]",
        "[2 4 5 6 10 -123.5]",
        "[1 2 3 4 5 6 7 8 9 10 11]",
        "[1 2 3 4 5 6 7 8 9 10 11]",
        "[0.5 2]",
    ]


def test_a_parameter_outside_the_structure_leaves_the_old_file(tmp_path):
    dcm, path = fitted(), tmp_path / "GCM.mat"
    path.write_bytes(b"old")
    estimate = replace(dcm.estimate, names=("A[V1->V9]", *dcm.estimate.names[1:]))
    with pytest.raises(ValueError, match=r"A\[V1->V9\]"):
        write_gcm(path, [replace(dcm, estimate=estimate)])
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]
