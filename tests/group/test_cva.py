import numpy as np
import pytest
from linear_cohort import spm_reference
from numpy.testing import assert_allclose

from hugedcm.group.cva import canonical_variates

SPM_NAMES = {
    "correlation": "r",
    "values": "canonical_value",
    "chi_square": "chi",
    "degrees_of_freedom": "df",
    "p_value": "p",
    "vectors": "V",
    "variates": "v",
    "design_weights": "C",
}
RNG = np.random.default_rng(0)
DESIGN = np.column_stack([np.ones(12), np.resize([1, 0], 12), RNG.normal(size=12)])
DATA = RNG.normal(size=(12, 3))


@pytest.mark.parametrize(("index", "dimensions"), [(0, 8), (1, 8), (2, None)])
def test_variates_match_spm(shared, index, dimensions):
    case = spm_reference(shared, "peb")["cva"][index]
    result = canonical_variates(case["Y"], case["X"], case["contrast"], dimensions)
    assert result.dimensions == case["data_dimensions_kept"]
    for ours, theirs in SPM_NAMES.items():
        assert_allclose(getattr(result, ours), case[theirs], rtol=0, atol=1e-8, err_msg=ours)


def test_one_parameter_gives_the_partial_correlation():
    result = canonical_variates(DATA[:, :1], DESIGN, [[0], [1], [0]])
    precision = np.linalg.inv(np.cov([DATA[:, 0], DESIGN[:, 1], DESIGN[:, 2]]))
    partial = abs(precision[0, 1]) / np.sqrt(precision[0, 0] * precision[1, 1])
    assert result.correlation == pytest.approx(partial)


def test_a_constant_parameter_adds_no_dimension():
    padded = np.column_stack([DATA, np.full(12, 0.5)])
    with pytest.raises(ValueError, match="dimensions must be an integer from 1 to 3, got 4"):
        canonical_variates(padded, DESIGN, [[0], [1], [0]], 4)
