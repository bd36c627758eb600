"""SPM's files as the source of a study's subjects and network."""

import logging
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from hugedcm.dcm.network import Coupling, Network
from hugedcm.errors import InputError
from hugedcm.io.spm.gcm import gcm_files, read_gcm
from hugedcm.io.spm.types import SpmDcm
from hugedcm.io.text.cells import fold_id
from hugedcm.io.text.decoding import version_of

logger = logging.getLogger(__name__)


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
    guesses = [dcm.participant_id or "" for dcm in gcm_rows(path, ignore_variant)]
    folded = set(map(fold_id, guesses))
    named = all(guesses) and (len(folded) > 1 or len(guesses) == 1)
    if named and (listed is None or folded & set(map(fold_id, listed))):
        if len(folded) < len(guesses):
            logger.warning("%s: rows with the same id are taken as runs of one subject", path)
        return guesses, gcm_files(path)
    if listed is None:
        return [f"sub-{row:02d}" for row in range(1, len(guesses) + 1)], gcm_files(path)
    if len(listed) != len(guesses):
        raise InputError(
            f"{path}: its {len(guesses)} rows name none of the participants, and cannot be "
            f"matched in order with the {len(listed)} rows of the participants table"
        )
    logger.warning("%s: its rows are matched in order with those of the participants table", path)
    return list(listed), gcm_files(path)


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
