from dataclasses import replace

import numpy as np
import pytest
from bilinear_dcm import bilinear_bold, matrices_of
from networks import random_design, random_model, random_parameters, uneven_cohort

from hugedcm.models.fmri.kernels.forward import predict
from hugedcm.models.fmri.likelihood import FmriLikelihood


def bilinear_model(random, regions):
    model = random_model(random, regions, "default")
    couplings = tuple(one for one in model.network.couplings if one.kind != "D")
    return replace(model, network=replace(model.network, couplings=couplings), bilinear=True)


@pytest.fixture(scope="module")
def cohort():
    random = np.random.default_rng(1)
    return uneven_cohort(random, bilinear_model(random, 3), autocorrelated=True)


@pytest.mark.parametrize(
    ("regions", "lead", "tr", "slice_steps", "inhibition"),
    [(1, 0, 0.4, [0], 0), (3, 2, 1.6, [0, 8, 3], 0), (5, 0, 12.0, None, 0), (2, 0, 2.0, None, 4)],
    ids=["read at the start", "lead-in, read at the end", "long scans", "stiff"],
)
def test_the_signal_is_that_of_dense_matrix_exponentials(
    regions, lead, tr, slice_steps, inhibition
):
    random = np.random.default_rng(regions)
    model = bilinear_model(random, regions)
    design = random_design(random, model, 20, lead, tr, slice_steps and np.array(slice_steps))
    design = replace(design, inputs=design.inputs - 0.3)
    parameters = random_parameters(random, model)
    parameters[0] += inhibition
    bins = 8 * (lead + np.arange(20))[:, None] + np.rint(design.slice_times * 8 / tr).astype(int)
    matrices = matrices_of(model.network, parameters)
    expected = bilinear_bold(matrices, design.inputs, tr / 8, bins, design.te)
    assert np.ptp(expected) > 0.01
    # The reference's second differences lose a factor exp(16) of their precision.
    np.testing.assert_allclose(predict(model, [design], parameters[None])[0], expected, atol=1e-8)


def test_the_slope_of_the_squared_error_is_that_of_central_differences(cohort):
    names, truth, who = cohort.model.network.names, cohort.true_parameters, np.arange(5)
    likelihood = FmriLikelihood(cohort)
    slopes = [
        likelihood.squared_error(who, truth + step) - likelihood.squared_error(who, truth - step)
        for step in 1e-4 * np.eye(len(names))
    ]
    expected = -np.stack(slopes, axis=2) / 4e-4
    cross = likelihood.linearise(who, truth).cross
    np.testing.assert_allclose(cross, expected, atol=1e-5 * np.abs(expected).max())


def test_the_curvature_gradient_is_that_of_central_differences(cohort):
    random, names, who = np.random.default_rng(2), cohort.model.network.names, np.array([3, 0, 2])
    likelihood, means = FmriLikelihood(cohort), cohort.true_parameters[who]
    roots = random.normal(0, 0.1, (3, len(names), len(names)))
    covariances, precisions = roots @ roots.mT, random.uniform(1, 5, (3, 3))

    def term(points):
        gram = likelihood.linearise(who, points).gram
        return -np.einsum("nr,nrij,nij->n", precisions, gram, covariances) / 2

    steps = 1e-4 * np.eye(len(names))
    expected = np.array([(term(means + step) - term(means - step)) / 2e-4 for step in steps]).T
    for exact in True, False:
        gradient = likelihood.curvature_gradient(who, means, covariances, precisions, exact)
        np.testing.assert_allclose(gradient, expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize(
    ("name", "value"),
    [("A[R0->R0]", 40), ("A[R0->R0]", 1e4), ("B[context:R0->R0]", -200), ("transit[R1]", np.nan)],
)
def test_a_diverged_subject_is_marked_and_spoils_no_other(cohort, name, value):
    names, means = cohort.model.network.names, cohort.true_parameters.copy()
    likelihood, who = FmriLikelihood(cohort, threads=2), np.arange(5)
    means[1, names.index(name)] = value
    statistics = likelihood.linearise(who, means)
    assert statistics.finite.tolist() == [True, False, True, True, True]
    alone = FmriLikelihood(cohort).linearise(who[:1], means[:1])
    np.testing.assert_array_equal(statistics.gram[:1], alone.gram)
