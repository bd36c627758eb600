"""Names of regions, inputs, parameters and participants in SPM's files."""

import logging
import re
from collections.abc import Sequence

from hugedcm.core.parameters import kind_of
from hugedcm.models.fmri.network import Coupling
from hugedcm.models.fmri.spm.types import SpmStructure

logger = logging.getLogger(__name__)

PARAMETER_FIELDS = ("A", "B", "C", "D", "transit", "decay", "epsilon")
PARTICIPANT_PATTERNS = (
    r"sub-[a-z]+[-_]\d{2,}|sub-[a-z0-9]+",  # sub-HC_01 is not BIDS, but common
    r"(?:participant|subject|subj|sub)[-_]?\d+",
    r"[sp]\d{2,}",  # with one digit, "s1" is as often a session
)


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


def guess_participant(texts: Sequence[str]) -> str | None:
    """An id such as `sub-01`, `subject_3` or `s07`. Earlier texts are trusted more."""
    for pattern in PARTICIPANT_PATTERNS:
        for text in texts:
            if found := re.search(rf"(?<![a-z0-9]){pattern}(?![a-z0-9])", text, re.IGNORECASE):
                return found.group()
    return None


def parameter_names(structure: SpmStructure, shared_decay: bool) -> dict[str, list[str]]:
    """Our name for every entry of SPM's parameter fields, first index running fastest."""
    region_count, input_count = structure.c.shape
    regions = structure.region_names or [f"region{n + 1}" for n in range(region_count)]
    inputs = structure.input_names or [f"input{n + 1}" for n in range(input_count)]
    pairs = [(source, target) for source in regions for target in regions]
    return {
        "A": [Coupling("A", *pair).name for pair in pairs],
        "B": [Coupling("B", *pair, gate).name for gate in inputs for pair in pairs],
        "C": [Coupling("C", source, target).name for source in inputs for target in regions],
        "D": [Coupling("D", *pair, gate).name for gate in regions for pair in pairs],
        "transit": [f"transit[{region}]" for region in regions],
        "decay": ["decay"] if shared_decay else [f"decay[{region}]" for region in regions],
        "epsilon": ["epsilon"],
    }


def with_one_decay(names: Sequence[str]) -> dict[str, int]:
    """The distinct parameters of these fits, whose regions share one `decay`, and their places."""
    places: dict[str, int] = {}
    for place, name in enumerate(names):
        places.setdefault("decay" if kind_of(name) == "decay" else name, place)
    return places
