from dataclasses import replace

import numpy as np
import pytest
from networks import PRESETS, random_design, random_model, random_parameters
from scalar_dcm import scalar_bold, scalar_jacobian
from toolbox import COHORTS, toolbox

from hugedcm.models.fmri.kernels.forward import Integration, LaneGroup, predict
from hugedcm.models.fmri.model import FmriModel, RunDesign
from hugedcm.models.fmri.network import Coupling, Network


def local_jacobian(group, parameters):
    """Shape (regions, scans, local parameters)."""
    local = group.model.network.local_parameters.shape[1]
    return Integration(group, parameters[None], order=1).response[:, :, :local, 0]


def full_jacobian(model, design, parameters):
    """Shape (scans, regions, parameters)."""
    group = LaneGroup(model, [design], "float64")
    local = local_jacobian(group, parameters)[:, group.recorded[0]]
    jacobian = np.zeros((design.scans, len(local), len(parameters)))
    for region, columns in enumerate(model.network.local_parameters):
        jacobian[:, region, columns] = local[region]
    return jacobian


@pytest.mark.parametrize("name", COHORTS)
def test_signal_matches_the_toolbox(shared, name):
    reference = toolbox(shared, name)
    designs = [subject.runs[0].design for subject in reference.cohort.subjects]
    signals = predict(reference.cohort.model, designs, reference.truth)
    np.testing.assert_allclose(signals, reference.expected["clean_bold"], rtol=0, atol=1e-9)


def test_default_equations_tend_to_spms_exact_solution_at_first_order(shared):
    spm = np.load(shared / "reference" / "spm" / "forward.npz")
    regions, inputs = spm["regions"].tolist(), spm["inputs"].tolist()
    values = {
        Coupling("A", regions[j], regions[i]): spm["A"][1, i, j] for i, j in np.argwhere(spm["a"])
    }
    for i, j, u in np.argwhere(spm["b"]):
        values[Coupling("B", regions[j], regions[i], inputs[u])] = spm["B"][1, i, j, u]
    values |= {
        Coupling("C", inputs[u], regions[i]): spm["C"][1, i, u] for i, u in np.argwhere(spm["c"])
    }
    network = Network.of(regions, inputs, values)
    haemodynamics = [*spm["transit"][1], *[spm["decay"][1]] * 4, spm["epsilon"][1]]
    parameters = np.array([[*map(values.get, network.couplings), *haemodynamics]])

    def signal(finer):
        design = RunDesign(np.repeat(spm["u"], finer, axis=0), 198, 3.6, 0.04, np.full(4, 3.375))
        return predict(FmriModel(network, 16 * finer), [design], parameters)[0]

    coarse, fine = (signal(finer) - spm["y_full_ode"][1] for finer in (8, 16))
    assert np.abs(coarse).max() / np.abs(fine).max() == pytest.approx(2, rel=0.05)
    # Richardson's extrapolation leaves the second-order term, about dt = 0.014 s times the first.
    assert np.abs(2 * fine - coarse).max() < 0.05 * np.abs(fine).max()


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("regions", range(1, 9))
def test_signal_and_jacobian_match_scalar_euler_and_central_differences(regions, preset):
    random = np.random.default_rng([regions, len(preset)])
    model = random_model(random, regions, preset, field_strength=(1.5, 3.0, 7.0)[regions % 3])
    design, parameters = (
        random_design(random, model, lead=regions % 2),
        random_parameters(random, model),
    )
    bold, differences = scalar_jacobian(model, design, parameters)
    np.testing.assert_allclose(predict(model, [design], parameters[None])[0], bold, atol=1e-11)
    error = np.abs(full_jacobian(model, design, parameters) - differences).max(axis=(0, 1))
    # Rounding errors of 1e-14 in the signal leave 1e-9 in a difference quotient of step 1e-5.
    assert (error < 1e-6 * np.abs(differences).max(axis=(0, 1)) + 1e-9).all()


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("regions", [1, 2, 5])
def test_adjoint_matches_central_differences_of_the_jacobian(regions, preset):
    random = np.random.default_rng([regions, len(preset)])
    model = random_model(random, regions, preset)
    group, parameters = (
        LaneGroup(model, [random_design(random, model)], "float64"),
        random_parameters(random, model),
    )
    response = Integration(group, parameters[None], order=2)
    weights = random.normal(size=response.response.shape)
    of_jacobian = weights[:, :, : model.network.local_parameters.shape[1], 0]

    def weighted(point):
        return np.vdot(of_jacobian, local_jacobian(group, point))

    steps = 1e-5 * np.eye(len(parameters))
    differences = [
        (weighted(parameters + step) - weighted(parameters - step)) / 2e-5 for step in steps
    ]
    np.testing.assert_allclose(
        response.jacobian_gradient(weights)[0], differences, rtol=1e-6, atol=1e-7
    )


def test_a_run_is_the_same_whatever_shares_its_vector_even_a_diverging_one():
    random = np.random.default_rng(0)
    model = random_model(random, 3, "paper")
    same_steps = np.array([0, 4, 8])
    shapes = [(20, 0, 1.0), (31, 2, 2.0), (12, 1, 1.5), (25, 0, 0.8), (20, 0, 1.0)]
    designs = [random_design(random, model, *shape, same_steps) for shape in shapes]
    parameters = np.array([random_parameters(random, model) for _ in designs])
    parameters[3, model.network.names.index("A[R0->R0]")] = 5.0
    together = predict(model, designs, parameters)
    assert not np.isfinite(together[3]).all()
    for n in 0, 1, 2, 4:
        np.testing.assert_array_equal(together[n], predict(model, [designs[n]], parameters[[n]])[0])
        np.testing.assert_allclose(
            together[n], scalar_bold(model, designs[n], parameters[n]), atol=1e-11
        )


def test_a_constant_input_settles_at_the_closed_form():
    model = FmriModel(Network.of(["V1"], ["light"], [Coupling("C", "light", "V1")]))
    design = RunDesign(np.ones((200 * 16, 1)), 200, 2.0, 0.04, np.ones(1))
    activity = 0.8 / 16 / (0.5 * np.exp(0.3))
    flow = 1 + activity / 0.32
    volume = flow**0.32
    deoxygenated = volume * (1 - 0.6 ** (1 / flow)) / 0.4
    expected = 4 * 0.4 * 0.04 * (4.3 * 40.3 * (1 - deoxygenated) + 25 * (1 - deoxygenated / volume))
    bold = predict(model, [design], np.array([[0.3, 0.8, 0.2, -0.1, 0.0]]))[0]
    assert bold[-1, 0] == pytest.approx(expected, rel=1e-12)


def test_shapes_that_the_kernels_would_overrun_are_refused():
    random = np.random.default_rng(0)
    model = random_model(random, 2, "default")
    design, parameters = random_design(random, model), random_parameters(random, model)[None]
    with pytest.raises(ValueError, match="parameters a run"):
        predict(model, [design], parameters[:, 1:])
    with pytest.raises(ValueError, match="slice time"):
        predict(model, [replace(design, slice_times=np.array([0, 9.0]))], parameters)
    with pytest.raises(ValueError, match="do not fit"):
        predict(model, [replace(design, scans=21)], parameters)
