"""The parameters of any DCM as one vector, in the order of the rows of `Cp`.

That order is field after field and cell after cell, with each array's first index running fastest.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from hugedcm.core.arrays import Array
from hugedcm.io.matlab.sizes import size_text
from hugedcm.io.matlab.variables import Cells, Struct, is_empty

MOMENT_FIELDS = ("Ep", "Cp", "M.pE", "M.pC")
FMRI_ORDER = ("A", "B", "C", "D", "transit", "decay", "epsilon", "a", "b", "c")
ERP_ORDER = ("T", "G", "S", "A", "B", "C", "H", "D", "R", "Lpos", "L", "J", "a", "b", "c", "d", "f")


@dataclass(frozen=True)
class ParameterArray:
    """One numeric array within a parameter struct."""

    place: str  # as MATLAB addresses it: `T`, `A{2}`, `int{1}.G`
    field: str  # the innermost field's name: `T`, `A`, `G`
    shape: tuple[int, ...]
    cell: int = 0  # which cell of that field it is, from 0
    cells: int = 0  # how many there are; 0 if the field is no cell array

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))


@dataclass(frozen=True)
class Moments:
    """Prior and posterior of all parameters, free or fixed. The covariances are sparse."""

    blocks: tuple[ParameterArray, ...]
    mean: Array
    covariance: Any
    prior_mean: Array
    prior_covariance: Any


def moments_of(dcm: Struct) -> Moments:
    """The estimate in a DCM struct that was loaded with `MOMENT_FIELDS`."""
    if missing := [field for field in MOMENT_FIELDS if not dcm.has(field)]:
        advice = "the prior is needed to divide it out"
        if missing[0] in ("Ep", "Cp"):
            advice = "the DCM is not estimated"
        raise dcm.error(missing[0], f"is missing or empty; {advice}")
    blocks = [block for block, _ in _arrays(dcm.get("Ep"), "", "")]
    if not blocks:
        raise dcm.error("Ep", "holds no numbers; the DCM is not estimated")
    candidates = [_moments(dcm, order) for order in _possible_orders(blocks)]
    return min(candidates, key=_contradictions)


def _possible_orders(blocks: Sequence[ParameterArray]) -> list[Sequence[ParameterArray]]:
    """Fields in alphabetical order may have been sorted, by a v7.3 file that records no order."""
    fields = list(dict.fromkeys(block.place.partition("{")[0] for block in blocks))
    if fields == sorted(fields):
        for usual in FMRI_ORDER, ERP_ORDER:
            if set(fields) <= set(usual):
                restored = sorted(blocks, key=lambda block: usual.index(block.field))
                # The first wins a tie. DCMs for fMRI may have no fixed parameter to tell by.
                return [restored, blocks] if usual is FMRI_ORDER else [blocks, restored]
    return [blocks]


def _contradictions(moments: Moments) -> int:
    """How many of the parameters that the prior fixes have moved, or have become uncertain."""
    moved = ~np.isclose(moments.mean, moments.prior_mean, atol=1e-6)
    uncertain = moments.covariance.diagonal() > 1e-8
    return int(np.sum((moments.prior_covariance.diagonal() == 0) & (moved | uncertain)))


def _arrays(
    value: Any, place: str, field: str, cell: int = 0, cells: int = 0
) -> Iterator[tuple[ParameterArray, Any]]:
    if isinstance(value, dict):
        for name, within in value.items():
            yield from _arrays(within, f"{place}.{name}" if place else name, name)
    elif isinstance(value, Cells):
        for index, within in enumerate(value):
            yield from _arrays(within, f"{place}{{{index + 1}}}", field, index, len(value))
    elif not (isinstance(value, str) or is_empty(value)):  # Text is no parameter.
        yield ParameterArray(place, field, value.shape, cell, cells), value


def _moments(dcm: Struct, blocks: Sequence[ParameterArray]) -> Moments:
    return Moments(
        tuple(blocks),
        _vector(dcm, "Ep", blocks),
        _covariance(dcm, "Cp", blocks),
        _vector(dcm, "M.pE", blocks),
        _covariance(dcm, "M.pC", blocks),
    )


def _vector(dcm: Struct, field: str, blocks: Sequence[ParameterArray]) -> Array:
    """Arrays are matched with those of `Ep` by their place, unless all is one vector already."""
    arrays = {block.place: value for block, value in _arrays(dcm.get(field), "", "")}
    sizes = {place: int(np.prod(value.shape)) for place, value in arrays.items()}
    expected = {block.place: block.size for block in blocks}
    if sizes not in (expected, {"": sum(expected.values())}):
        place = next(one for one in sizes | expected if sizes.get(one) != expected.get(one))
        counts = f"{sizes.get(place, 0)} against {expected.get(place, 0)}"
        raise dcm.error(field, f"does not have the size of Ep: {place or 'it'} has {counts}")
    parts = []
    for place in [""] if "" in arrays else expected:
        # `Struct.array` checks the values, and names the place of a faulty one.
        *outer, last = f"{dcm.label}.{field}.{place}".rstrip(".").split(".")
        parts.append(Struct({last: arrays[place]}, dcm.source, ".".join(outer)).array(last))
    return np.concatenate([part.ravel(order="F") for part in parts])


def _covariance(dcm: Struct, field: str, blocks: Sequence[ParameterArray]) -> Any:
    """A sparse matrix, from a matrix or from variances in a vector or struct."""
    size = sum(block.size for block in blocks)
    shape = None if isinstance(dcm.get(field), dict | Cells) else dcm.numeric(field).shape
    if shape == (size, size):
        return scipy.sparse.csr_array(dcm.numeric(field))
    if shape is None or sorted(shape) == [1, size]:
        return scipy.sparse.diags_array(_vector(dcm, field, blocks), format="csr")
    raise dcm.error(field, f"is {size_text(shape)}, but Ep has {size} entries")
