"""A paper's claim beside our own finding, and the verdicts that it can get."""

from dataclasses import dataclass

REPRODUCED, DIRECTION_ONLY, NOT_REPRODUCED = "reproduced", "direction only", "not reproduced"
NOT_TESTABLE, HARDWARE_BOUND, NOT_RUN = "not testable", "hardware-bound", "not run"
UNINFORMATIVE = "uninformative"


@dataclass(frozen=True)
class Claim:
    claim: str
    paper: str
    ours: str
    verdict: str
    criterion: str = ""
    reason: str = ""


def judged(
    claim: str, paper: str, ours: str, met: object, criterion: str, if_not: str = ""
) -> Claim:
    verdict, reason = (REPRODUCED, "") if met else (NOT_REPRODUCED, if_not)
    return Claim(claim, paper, ours, verdict, criterion, reason)
