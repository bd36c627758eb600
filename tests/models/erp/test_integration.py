import numpy as np
import pytest
from numpy.testing import assert_allclose
from spm_erp import network_of, places_of, plain_voltages, spm_names

from hugedcm.models.erp.network import SourceNetwork
from hugedcm.models.erp.prediction import source_signals
from hugedcm.models.erp.recording import SampleTimes

EMITTING = [0, 6, 8]  # SPM's stellate, interneuron and pyramidal voltages.
DESIGN = np.array([[0.0], [1.0]])


def draws(shared, name):
    reference = dict(np.load(shared / "reference" / "erp" / f"{name}.npz"))
    network, step = network_of(reference), 1000 * float(reference["dt"])
    neuronal = reference["theta"][:, places_of(reference, network)]
    parameters = np.hstack([neuronal, np.tile([0.1, -0.2], (len(neuronal), 1))])
    return reference, network, SampleTimes(step, step, reference["states"].shape[2]), parameters


def worst_derivative(network, timing, design, parameters):
    """The largest error of a column of the Jacobian, as a share of that column's peak."""

    def signal(at):
        return source_signals(network, timing, design, at).signal

    shifts = 1e-5 * np.eye(len(parameters))
    differences = np.stack([signal(parameters + x) - signal(parameters - x) for x in shifts], -1)
    jacobian = source_signals(network, timing, design, parameters, jacobian=True).jacobian
    errors = np.abs(jacobian - differences / 2e-5).max(axis=(0, 1, 2))
    return (errors / np.abs(jacobian).max(axis=(0, 1, 2))).max()


@pytest.mark.parametrize("name", ["forward_2", "forward_5"])
def test_voltages_are_spms(shared, name):
    reference, network, timing, parameters = draws(shared, name)
    for own, states in zip(parameters, reference["states"], strict=True):
        ours, theirs = source_signals(network, timing, DESIGN, own).voltages, states[:, :, EMITTING]
        peaks = np.abs(theirs).max(axis=(0, 1, 3), keepdims=True)
        assert (np.abs(ours - theirs) / peaks).max() < 1e-5


@pytest.mark.parametrize("name", ["forward_2", "forward_5"])
def test_priors_are_spms_under_the_preset(shared, name):
    reference, network, _, _ = draws(shared, name)
    places = places_of(reference, network)
    assert sorted(places) == np.flatnonzero(reference["prior_var"]).tolist()
    assert_allclose(network.prior_variance(True)[: len(places)], reference["prior_var"][places])
    assert_allclose(network.prior_mean[: len(places)], reference["prior_mean"][places])


@pytest.mark.parametrize("name", ["forward_2", "forward_5"])
def test_the_jacobian_matches_central_differences(shared, name):
    _, network, timing, parameters = draws(shared, name)
    assert max(worst_derivative(network, timing, DESIGN, own) for own in parameters) < 1e-5


@pytest.mark.parametrize("absent", [0.0, 0.02])
def test_the_jacobian_with_two_inputs_graded_effects_long_steps_and_a_late_window(absent):
    network = SourceNetwork(
        ("a", "b", "c"),
        ("a", "c"),
        forward=(("a", "b"), ("b", "c")),
        backward=(("c", "a"),),
        lateral=(("a", "b"), ("c", "b")),
        modulating={"one": (("a", "b"), ("b", "b")), "two": (("b", "b"), ("c", "a"))},
        onsets=(40.0, 150.0),
        absent_strength=absent,
    )
    parameters = np.random.default_rng(0).normal(0, 0.3, network.spatial.start)
    design = np.array([[0.0, -0.5], [1.0, 0.7]])
    assert (
        worst_derivative(network, SampleTimes(40.0, 10.0, 24, lead_in=3), design, parameters) < 1e-5
    )


def test_a_lone_source_follows_the_plain_equations():
    network = SourceNetwork(("A1",), ("A1",), modulating={"deviant": (("A1", "A1"),)})
    names = spm_names(1)
    theta = np.random.default_rng(1).normal(0, 0.2, len(names))
    parameters = np.append(theta[places_of({"names": names}, network)], [0, 0])
    ours = source_signals(network, SampleTimes(4.0, 4.0, 64), DESIGN[1:], parameters).voltages[0]
    theirs = plain_voltages(theta, 1, 1.0, 64, 0.004)[:, EMITTING]
    assert_allclose(ours, theirs, atol=1e-5 * np.abs(theirs).max())


def test_a_source_that_nothing_reaches_is_silent_only_without_absent_connections():
    def peak(**options):
        network = SourceNetwork(("a", "b"), ("a",), **options)
        sources = source_signals(
            network, SampleTimes(4.0, 4.0, 64), np.zeros((1, 0)), network.prior_mean
        )
        return np.abs(sources.signal[..., 1]).max()

    assert peak(absent_strength=0.0) < 1e-12 and peak() > 1e-3


@pytest.mark.parametrize("value", [np.nan, -800.0])
def test_time_constants_that_overflow_are_invalid(value):
    network = SourceNetwork(("a",), ("a",))
    parameters = np.where([name[0] == "T" for name in network.names], value, 0.0)
    assert (
        source_signals(network, SampleTimes(4.0, 4.0, 8), np.zeros((1, 0)), parameters, True)
        is None
    )
