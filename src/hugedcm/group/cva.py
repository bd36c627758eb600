"""Canonical variates analysis: a classical test of a contrast on subjects' point estimates."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc

from hugedcm.core.arrays import Array
from hugedcm.group import checks
from hugedcm.group.checks import ArgumentError
from hugedcm.group.people import Persons


@dataclass(frozen=True)
class CanonicalVariates:
    """V variates, strongest first. Test i is of whether variate i or any later one is real."""

    dimensions: int  # the principal directions of the data that were used
    values: Array  # (V,), fitted over residual sum of squares
    chi_square: Array  # (V,), Bartlett's approximation to Wilks' lambda
    degrees_of_freedom: Array  # (V,)
    p_value: Array  # (V,)
    vectors: Array  # (parameters, V), of unit length and with a positive sum
    variates: Array  # (subjects, V)
    design_weights: Array  # (covariates, V)

    @property
    def correlation(self) -> Array:
        return np.sqrt(self.values / (1 + self.values))


def canonical_variates(
    estimates: ArrayLike, design: ArrayLike, contrast: ArrayLike, dimensions: int | None = None
) -> CanonicalVariates:
    """Test `contrast` (covariates, columns) on `estimates` (subjects, parameters).

    The rest of `design` (subjects, covariates) is removed first. The estimates are then reduced to
    their first `dimensions` principal directions: by default, at most one for every four subjects.
    """
    data = checks.checked_array("estimates", estimates, "subjects", "parameters")
    design = checks.checked_design(design, len(data))
    count, covariates = design.shape
    contrast = checks.checked_design(contrast, covariates, "contrast")
    tested = contrast.shape[1]
    if count <= covariates:
        raise ArgumentError(f"estimates must have more than {covariates} subjects, got {count}")

    untested = np.linalg.svd(contrast).U[:, tested:]
    confounds = np.linalg.qr(design @ untested).Q
    rounding = max(data.shape) * np.finfo(float).eps * np.linalg.norm(data)
    data, regressors = (x - confounds @ (confounds.T @ x) for x in (data, design @ contrast))
    basis, triangle = np.linalg.qr(regressors)
    scores, lengths, directions = np.linalg.svd(data, full_matrices=False)
    available = min(int((lengths > rounding).sum()), count - covariates)
    if available == 0:
        raise ArgumentError("estimates must vary once confounds are removed, got rank 0")
    if dimensions is None:
        dimensions = min(available, max(1, count // 4))
    kept = checks.checked_integer("dimensions", dimensions, 1, available)

    # The canonical correlations are the cosines of the angles between the two orthonormal bases.
    mixing = np.linalg.svd(scores[:, :kept].T @ basis, full_matrices=False).U
    vectors = directions[:kept].T @ (mixing / lengths[:kept, None])
    vectors *= np.where(vectors.sum(axis=0) < 0, -1, 1) / np.linalg.norm(vectors, axis=0)
    variates = data @ vectors
    fitted = basis @ (basis.T @ variates)
    values = np.square(fitted).sum(axis=0) / np.square(variates - fitted).sum(axis=0)

    scale = count - covariates - (kept - tested + 1) / 2
    chi_square = scale * np.log1p(values)[::-1].cumsum()[::-1]
    earlier = np.arange(len(values), dtype=float)
    freedom = (kept - earlier) * (tested - earlier)
    weights = contrast @ np.linalg.solve(triangle, basis.T @ variates)
    p_value = chdtrc(freedom, chi_square)
    return CanonicalVariates(kept, values, chi_square, freedom, p_value, vectors, variates, weights)


def covariate_variates(
    estimates: Array, design: Array, tested: list[int], persons: Persons
) -> CanonicalVariates:
    """Test the columns `tested` of the design, on rows that are independent.

    With repeated measures those are differences within people if the columns lie there, which
    makes a paired test, and else people's means. The variates are still one for each recording.
    """
    columns = np.eye(design.shape[1])
    if not persons.are_repeated:
        return canonical_variates(estimates, design, columns[:, tested])
    covariate, lengths = design[:, tested], np.linalg.norm(design, axis=0)
    rows, kept = persons.independent(design, covariate), list[int]()
    # Columns may vanish in those rows, or come to follow from others.
    for column in dict.fromkeys([*tested, *range(len(columns))]):
        if np.linalg.matrix_rank((rows / lengths)[:, [*kept, column]], tol=1e-9) > len(kept):
            kept.append(column)
    contrast = np.eye(len(kept))[:, np.isin(kept, tested)]
    found = canonical_variates(persons.independent(estimates, covariate), rows[:, kept], contrast)
    scores, weights = estimates @ found.vectors, columns[:, kept] @ found.design_weights
    if persons.lies_within(covariate):
        scores -= persons.means(scores)[persons.person]
    return replace(found, variates=scores - scores.mean(axis=0), design_weights=weights)
