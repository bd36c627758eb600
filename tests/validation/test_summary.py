import numpy as np
import pytest

from hugedcm.validation.schemes.summary import differences, errors, ranking


def model(dataset, free_energy, log_evidence, log_labellings=0.0):
    return {
        "dataset": dataset,
        "free_energy": free_energy,
        "log_evidence": log_evidence,
        "log_labellings": log_labellings,
        "error": 0.1,
    }


def test_models_are_compared_within_a_data_set_and_a_shared_bias_cancels():
    rows = [model("a", -10, -5), model("a", -8, -6), model("b", -90, -80), model("b", -99, -89)]
    pairs = differences(rows)
    np.testing.assert_allclose(pairs, [[2, -1, 0.1 * 2**0.5], [9, 9, 0.1 * 2**0.5]])
    found = errors(pairs)
    assert (found["reversed_pairs"], found["largest_reversed_lead"]) == (1, 2)
    assert found["largest_error"] == 3


def test_labellings_can_change_which_model_leads():
    rows = [model("a", -10, -5, log_labellings=3), model("a", -8, -6)]
    assert differences(rows, relabelled=True)[0, :2].tolist() == [1, 1]


def test_the_ranking_pairs_each_method_with_laplace():
    results = [("laplace", 0.3, -5), ("mcmc", 0.2, -7), ("laplace", 0.5, -9), ("mcmc", 0.2, -8)]
    rows = [
        {"snr": 1, "method": method, "rmse": rmse, "log_joint": height, "seconds": 1.0}
        for method, rmse, height in results
    ]
    first, second = ranking(rows)
    assert (first["method"], second["method"]) == ("mcmc", "laplace")
    assert (first["rmse_less_laplace"], first["its_error"]) == pytest.approx((-0.2, 0.1))
    assert (first["least_log_joint_gain"], first["most_log_joint_gain"]) == (-2, 1)
