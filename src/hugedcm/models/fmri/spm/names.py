"""Names for the regions, inputs and parameters of any DCM, and which are connectivity.

| DCM    | Names                                                                          |
|--------|--------------------------------------------------------------------------------|
| fMRI   | `A[V1->V5]`, `B[attention:V1->V5]`, `C[photic->V1]`, `D[SPC:V1->V5]`, `decay`  |
| M/EEG  | `A[forward:A1->STG]`, `B[deviant:A1->STG]`, `C[input1->A1]`, `D[A1->STG]`      |
| others | As MATLAB addresses them: `T(2,1)`, `A{1}(2,1)`, `int{2}.G(3)`                 |
"""

import logging
from collections import Counter
from collections.abc import Sequence

import numpy as np

from hugedcm.core.parameters import Parameter
from hugedcm.io.matlab.variables import Struct
from hugedcm.models.fmri.spm.parameters import ParameterArray

logger = logging.getLogger(__name__)

NAME_FIELDS = ("Sname", "Y.name", "xY.name", "U.name", "xU.name")
FMRI_CONNECTIVITY = {"A", "B", "C", "D"}
# G and H are intrinsic, M and N modulatory, AN and BN the NMDA twins of A and B. D holds delays.
NEURAL_MASS_CONNECTIVITY = {"A", "AN", "B", "BN", "C", "G", "H", "M", "N"}
# By the number of cells in A. The canonical microcircuit has two targets in each direction.
PATHWAYS = {
    2: ("forward", "backward"),
    3: ("forward", "backward", "lateral"),
    4: ("forward1", "forward2", "backward1", "backward2"),
}


def distinct_names(names: Sequence[str], kind: str, source: str) -> tuple[str, ...]:
    """Number the names that are empty or repeated: SPM allows those, as it goes by position."""
    distinct: list[str] = []
    for number, name in enumerate(names, 1):
        chosen = name or f"{kind}{number}"
        while chosen in distinct or (chosen != name and chosen in names):
            chosen += f"_{number}"
        if chosen != name:
            fault = f"repeats the name {name!r}" if name else "has no readable name"
            logger.warning("%s: %s %d %s, and is called %r", source, kind, number, fault, chosen)
        distinct.append(chosen)
    return tuple(distinct)


def parameters_of(
    dcm: Struct,
    blocks: Sequence[ParameterArray],
    regions: Sequence[str] | None = None,
    inputs: Sequence[str] | None = None,
) -> list[Parameter]:
    """One for each entry of the blocks. Those of connectivity count as clustered.

    Unless they are given, regions and inputs are named by the struct's `NAME_FIELDS`.
    """
    neural_mass = dcm.has("Sname") or any(one.field == "A" and one.cells for one in blocks)
    regions = regions or _names(dcm, "region", "Sname", "Y.name", "xY")
    inputs = inputs or _names(dcm, "input", "U.name")
    effects = _names(dcm, "effect", "xU.name") or inputs
    names = [
        _neural_mass_names(block, regions, inputs, effects)
        if neural_mass
        else _fmri_names(block, regions, inputs)
        for block in blocks
    ]
    uses = Counter(name for within in names for name in within)
    connectivity = NEURAL_MASS_CONNECTIVITY if neural_mass else FMRI_CONNECTIVITY
    parameters = []
    for block, within in zip(blocks, names, strict=True):
        usable = len(within) == block.size and all(uses[name] == 1 for name in within)
        parameters += [
            Parameter(name, clustered=block.field in connectivity)
            for name in (within if usable else _subscripted(block))
        ]
    return parameters


def _names(dcm: Struct, kind: str, *fields: str) -> tuple[str, ...]:
    """From the first of the fields that has any."""
    for field in fields:
        names = [one.text("name") for one in dcm.structs(field)] if field == "xY" else None
        if any(names := names or dcm.texts(field)):
            return distinct_names(names, kind, dcm.source)
    return ()


def _first(count: int, names: Sequence[str], kind: str) -> Sequence[str]:
    """SPM leaves out the last inputs' slices if they are unused."""
    return names[:count] if count <= len(names) else [f"{kind}{n + 1}" for n in range(count)]


def _connections(
    block: ParameterArray, regions: Sequence[str], gates: Sequence[str] = ("",)
) -> list[str]:
    if block.shape[:2] != (len(regions),) * 2:
        return []
    prefixes = [f"{gate}:" if gate else "" for gate in gates]
    pairs = [f"{source}->{target}" for source in regions for target in regions]
    return [f"{block.field}[{prefix}{pair}]" for prefix in prefixes for pair in pairs]


def _fmri_names(block: ParameterArray, regions: Sequence[str], inputs: Sequence[str]) -> list[str]:
    """Names that do not fit the block's size are discarded by the caller."""
    slices = block.shape[2] if len(block.shape) > 2 else 1
    match block.field:
        case "A":
            return _connections(block, regions)
        case "B":
            return _connections(block, regions, _first(slices, inputs, "input"))
        case "D":
            return _connections(block, regions, regions[:slices])
        case "C" if block.shape[0] == len(regions):
            sources = _first(block.shape[1], inputs, "input")
            return [f"C[{source}->{target}]" for source in sources for target in regions]
        case "transit" | "decay" | "epsilon":
            if block.size == 1 and (block.field == "epsilon" or len(regions) != 1):
                return [block.field]
            return [f"{block.field}[{region}]" for region in regions]
    return []


def _neural_mass_names(
    block: ParameterArray, regions: Sequence[str], inputs: Sequence[str], effects: Sequence[str]
) -> list[str]:
    match block.field:
        case "A" | "AN" if block.cells in PATHWAYS:
            return _connections(block, regions, [PATHWAYS[block.cells][block.cell]])
        case "B" | "BN" | "N" if block.cells:
            return _connections(
                block, regions, [_first(block.cells, effects, "effect")[block.cell]]
            )
        case "D" | "M":
            return _connections(block, regions)
    return _fmri_names(block, regions, inputs)


def _subscripted(block: ParameterArray) -> list[str]:
    place = block.place or "Ep"
    if block.size == 1:
        return [place]
    shape = (block.size,) if block.size in block.shape else block.shape
    subscripts = np.transpose(np.unravel_index(np.arange(block.size), shape, order="F")) + 1
    return [f"{place}({','.join(map(str, row))})" for row in subscripts]
