"""SPM's files as the source of a study's subjects and network."""

from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from hugedcm.dcm.network import Coupling, Network
from hugedcm.io.spm.gcm import gcm_files, read_gcm
from hugedcm.io.spm.participants import Clues, participants_of_rows
from hugedcm.io.spm.types import SpmDcm
from hugedcm.io.text.decoding import version_of


def gcm_rows(path: Path, ignore_variant: bool) -> list[SpmDcm]:
    """Read once, however many runs ask for it."""
    return _read_once(path, version_of(path), ignore_variant)


@lru_cache(maxsize=1)
def _read_once(path: Path, _version: object, ignore_variant: bool) -> list[SpmDcm]:
    return read_gcm(path, ignore_variant=ignore_variant)


def gcm_participants(
    path: Path, listed: Sequence[str] | None, ignore_variant: bool
) -> tuple[list[str], list[Path]]:
    """Whose each row is, and the files that the GCM refers to."""
    files = gcm_files(path)
    own_files = set(map(str, files))
    rows = [
        Clues(dcm.participant_id or "", dcm.source if dcm.source in own_files else dcm.name)
        for dcm in gcm_rows(path, ignore_variant)
    ]
    return participants_of_rows(path, rows, listed), files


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
