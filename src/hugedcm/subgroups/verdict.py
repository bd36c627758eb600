"""The answer to whether a cohort has subgroups. It is decided here, and nowhere else."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from hugedcm.core.conventions import STRONG_EVIDENCE

Answer = Literal["subgroups", "continuum", "one_group", "undecided"]
# But for the first, these say why the answer is undecided.
Reason = Literal["evidence", "close", "chance", "missed", "unconfirmed", "unconverged", "untested"]

SIGNIFICANCE = 0.05
NULL_DRAWS = 99  # Cohorts that are simulated for the p-value, by default.
FEWEST_DRAWS = 19  # Fewer cannot give a significant one.
# By how much a difference in F may be wrong under each scheme; see docs/evidence.md.
KNOWN_ERROR = {"collapsed": 1.5, "ascent": 4.0, "published": 6.0}


def smallest_subgroup(subjects: int) -> int:
    """The members of a smaller cluster are outliers: 3 of 12 subjects, 4 of 60, 15 of 800."""
    return max(3, math.ceil(math.sqrt(subjects) / 2))


@dataclass(frozen=True)
class Candidate:
    """The best fit for one K."""

    clusters: int
    free_energy: float
    sizes: tuple[int, ...]  # Of the clusters that have members, without the outliers.
    converged: bool = True
    error: float = 0.0  # By how much F was seen to depend on the path to it.

    @property
    def groups(self) -> int:
        """The clusters that are large enough to be subgroups."""
        smallest = smallest_subgroup(sum(self.sizes))
        return max(1, sum(size >= smallest for size in self.sizes))


@dataclass(frozen=True)
class Rivals:
    """What the subjects say as they were linearised under one cluster, whatever the scheme."""

    continuum: float  # The log Bayes factor of a continuum against one Gaussian.
    lead: float | None  # That of their best subgroups against the better of the two, if any form.


@dataclass(frozen=True)
class Verdict:
    answer: Answer
    reason: Reason
    clusters: int  # The K of the fit that is described.
    groups: int  # How many subgroups that fit has.
    log_bayes_factor: float | None  # Of subgroups, against one group or a continuum if better.
    p_value: float | None
    other_counts: tuple[int, ...] = ()  # Numbers of subgroups that the evidence leaves open.
    # If no fit has subgroups, the factor is only the price of a spare cluster.
    has_split: bool = True


def subgroup_lead(candidates: Iterable[Candidate]) -> float | None:
    """The highest F with subgroups less the highest without, if there are fits of both kinds."""
    highest: dict[bool, float] = {}
    for one in candidates:
        highest[one.groups > 1] = max(one.free_energy, highest.get(one.groups > 1, -math.inf))
    return highest[True] - highest[False] if len(highest) == 2 else None


def decide(
    candidates: Sequence[Candidate],
    scheme: str,
    rivals: Rivals | None,
    p_value_of: Callable[[float | None, bool], float | None] = lambda *_: None,
) -> Verdict:
    """Subgroups need strong evidence against both one group and a continuum, beyond F's known
    error, and a lead that chance seldom gives.

    The candidates come by rising K. `rivals` is None unless they have K = 1 and more.
    `p_value_of` takes the lead, and whether the answer hangs on it.
    """
    if rivals is None:
        chosen = _described(candidates)
        why: Reason = "untested" if chosen.converged else "unconverged"
        return Verdict("undecided", why, chosen.clusters, chosen.groups, None, None)
    split, own = [one for one in candidates if one.groups > 1], subgroup_lead(candidates)
    spare = max(one.free_energy for one in candidates[1:]) - candidates[0].free_energy
    error = max(KNOWN_ERROR[scheme], *(one.error for one in candidates))
    if scheme == "collapsed" and own is not None:
        lead: float | None = own
        is_open = own > -error
    else:
        # The other schemes know no continuum and miss subgroups, so the rivals have the last word.
        lead = rivals.lead if own is None or rivals.lead is None else min(own, rivals.lead)
        least = -KNOWN_ERROR["collapsed"]
        is_open = least < spare <= 0 if rivals.lead is None else least < rivals.lead
    is_strong = lead is not None and lead >= STRONG_EVIDENCE
    is_decisive = is_strong and own is not None and own >= error
    p_value = p_value_of(lead, is_decisive)

    is_ahead = split and lead is not None and lead > 0
    chosen = _described(split) if is_ahead else candidates[0]
    answer: Answer = "undecided"
    reason: Reason
    leaders = (one for one in candidates if one.free_energy > chosen.free_energy + STRONG_EVIDENCE)
    if not all(one.converged for one in (chosen, candidates[0], *leaders)):
        reason = "unconverged"
    elif is_decisive and (p_value is None or p_value <= SIGNIFICANCE):
        answer, reason = "subgroups", "evidence"
    elif is_decisive:
        reason = "chance"
    elif is_open:
        is_missed = not is_ahead and rivals.lead is not None and rivals.lead >= STRONG_EVIDENCE
        reason = ("unconfirmed" if scheme == "collapsed" else "missed") if is_missed else "close"
    else:
        answer = "continuum" if rivals.continuum >= STRONG_EVIDENCE else "one_group"
        reason = "evidence"
    near = (one for one in split if one.free_energy > chosen.free_energy - STRONG_EVIDENCE)
    others = tuple(sorted({one.groups for one in near} - {chosen.groups})) if is_ahead else ()
    factor = min(spare, 0.0) if lead is None else lead
    return Verdict(
        answer, reason, chosen.clusters, chosen.groups, factor, p_value, others, lead is not None
    )


def _described(candidates: Sequence[Candidate]) -> Candidate:
    """The fit with the highest F, or one that has as many groups and does without spare clusters.

    A fit that has not converged is described only if none has.
    """
    top = max(candidates, key=lambda one: (one.converged, one.free_energy))
    return next(
        one
        for one in candidates
        if (one.groups, one.converged) == (top.groups, top.converged)
        and one.free_energy > top.free_energy - STRONG_EVIDENCE
    )
