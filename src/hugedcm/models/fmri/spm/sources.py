"""SPM's files as the source of a study's subjects and network."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from hugedcm.core.errors import InputError
from hugedcm.io.matlab.variables import Struct
from hugedcm.io.text.decoding import version_of
from hugedcm.models.fmri.network import Coupling, Network
from hugedcm.models.fmri.spm.gcm import GcmColumn
from hugedcm.models.fmri.spm.participants import (
    ID_FIELDS,
    Clues,
    participant_in_path,
    participant_in_struct,
    participants_of_rows,
)
from hugedcm.models.fmri.spm.types import SpmDcm


def struct_in_gcm(path: Path, row: int, fields: tuple[str, ...]) -> Struct:
    """The GCM is read once, however many runs ask for a row of it."""
    if isinstance(gcm := _read_once(path, version_of(path), fields), InputError):
        raise InputError(*gcm.problems)
    return gcm.struct(row)


@lru_cache(maxsize=1)
def _read_once(path: Path, _version: object, fields: tuple[str, ...]) -> GcmColumn | InputError:
    """A refusal is kept too, or each subject would read the file up to its fault."""
    try:
        return GcmColumn(path, fields)
    except InputError as error:
        return error.with_traceback(None)


def gcm_participants(gcm: GcmColumn, listed: Sequence[str] | None) -> list[str]:
    """Whose each row is, in a GCM that was loaded with `ID_FIELDS`."""
    return participants_of_rows(gcm.path, [_clues(gcm, row) for row in range(len(gcm))], listed)


def _clues(gcm: GcmColumn, row: int) -> Clues:
    """A faulty row is not refused here, since the study may leave its subject out."""
    name = gcm.file_name(row)
    file = gcm.path.parent / name.strip().replace("\\", "/") if name else None
    with suppress(InputError):
        if not (file := gcm.file(row)):
            dcm = gcm.struct(row)
            return Clues(participant_in_struct(dcm) or "", dcm.text("name"))
        if not participant_in_path(file):
            return Clues(
                participant_in_struct(Struct.load(file, "DCM", ID_FIELDS)) or "", str(file)
            )
    return Clues(participant_in_path(file) or "", str(file or ""))


def network_of(dcm: SpmDcm) -> Network:
    """The DCM's network. Inputs that act on nothing are left out."""
    structure = dcm.structure
    regions, inputs = structure.region_names or (), structure.input_names or ()
    couplings = [
        *(Coupling("A", regions[j], regions[i]) for i, j in np.argwhere(structure.a)),
        *(Coupling("B", regions[j], regions[i], inputs[u]) for u, i, j in np.argwhere(structure.b)),
        *(Coupling("C", inputs[u], regions[i]) for i, u in np.argwhere(structure.c)),
        *(
            Coupling("D", regions[j], regions[i], regions[g])
            for g, i, j in np.argwhere(structure.d)
        ),
    ]
    used = structure.c.any(axis=0) | structure.b.any(axis=(1, 2))
    return Network.of(regions, [inputs[index] for index in np.flatnonzero(used)], couplings)
