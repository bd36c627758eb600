"""What it takes for a claim of the paper to count as reproduced.

Our cohorts are other draws than the authors', so no number can be expected to the digit.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

from hugedcm.validation.claims import (
    DIRECTION_ONLY,
    HARDWARE_BOUND,
    NOT_REPRODUCED,
    NOT_RUN,
    REPRODUCED,
    UNINFORMATIVE,
    Claim,
    judged,
)
from hugedcm.validation.yao2018.findings import Estimate

STRONG_BAYES_FACTOR = 20  # The paper's own threshold for a Bayes factor.


def not_run(claim: str, paper: str, missing: str) -> Claim:
    return Claim(claim, paper, "n/a", NOT_RUN, reason=f"The configuration has no {missing}.")


def run_time(claim: str, paper: str) -> Claim:
    reason = "It depends on the authors' machines and code; benchmarks/ times ours."
    return Claim(claim, paper, "n/a", HARDWARE_BOUND, reason=reason)


def within_twofold(ours: float, paper: float) -> bool:
    return paper / 2 <= ours <= 2 * paper


def as_factor(log_factor: float) -> str:
    """A Bayes factor for print, from a logarithm that may be too large to undo."""
    if -3 < log_factor < 7:
        return f"{math.exp(log_factor):.3g}"
    power, fraction = divmod(log_factor / math.log(10), 1)
    digits, carry = f"{10**fraction:.1e}".split("e")
    return f"{digits}e{int(power) + int(carry)}"


def bayes_factor(
    evidence: Mapping[int, float], occupied: Mapping[int, int], better: int, worse: int, paper: str
) -> Claim:
    """`evidence` is F for each K, and `occupied` the number of its clusters that have members."""
    claim = f"Bayes factor of K = {better} over K = {worse}"
    if not {better, worse} <= evidence.keys():
        return not_run(claim, paper, f"fits for both K = {better} and K = {worse}")
    ours, theirs = evidence[better] - evidence[worse], math.log(float(paper))
    verdict = DIRECTION_ONLY if ours > 0 else NOT_REPRODUCED
    reason = (
        f"ln B is {ours:.1f} against {theirs:.1f}. It varies with the draw, and with where the "
        "scheme stops; see replicates.tsv."
    )
    if occupied[better] < better:
        verdict = NOT_REPRODUCED
        reason = f"The fit for K = {better} fills only {occupied[better]} of its clusters."
    elif ours > 0 and worse > better and occupied[worse] < worse:
        verdict = UNINFORMATIVE
        reason = (
            f"The fit for K = {worse} fills only {occupied[worse]} of its clusters. The prior on "
            "the weights charges for an empty cluster by the number of subjects, whatever the data."
        )
    elif ours >= math.log(STRONG_BAYES_FACTOR) and within_twofold(ours, theirs):
        verdict, reason = REPRODUCED, ""
    criterion = (
        f"B at least {STRONG_BAYES_FACTOR}, ln B within a factor of 2 of the paper's, "
        "and not the cost of an empty cluster"
    )
    return Claim(claim, paper, as_factor(ours), verdict, criterion, reason)


def of_filled_clusters(claim: Claim, *estimates: Estimate) -> Claim:
    """A claim about cluster means fails if a cluster is empty, as its mean is only the prior's."""
    claim = replace(claim, criterion=f"{claim.criterion}, with no cluster empty")
    if all(one.sizes.all() for one in estimates):
        return claim
    reason = "An empty cluster's mean is the prior's, and estimates no group's."
    ours = f"{claim.ours}; a cluster is empty"
    return replace(claim, ours=ours, verdict=NOT_REPRODUCED, reason=reason)


def best_k(evidence: Mapping[int, float], paper: int) -> Claim:
    claim = "K with the highest F"
    if len(evidence) < 2:
        return not_run(claim, str(paper), "second K")
    best = max(evidence, key=evidence.__getitem__)
    reason = (
        f"K = {best} leads K = {paper} by {evidence[best] - evidence[paper]:.1f} nats on this "
        "draw; replicates.tsv has the choice on others."
    )
    return judged(claim, str(paper), str(best), best == paper, "the same K", reason)


def purity(method: str, estimate: Estimate, paper: str, misplaced: int) -> Claim:
    return judged(
        f"balanced purity, {method}",
        f"{paper} ({misplaced} misplaced)",
        f"{estimate.purity:.1%} ({estimate.misplaced} misplaced)",
        estimate.misplaced <= misplaced + 1,
        "at most one more subject misplaced",
        f"The clusters hold {', '.join(map(str, estimate.sizes))} subjects on this draw.",
    )


def iterations(what: str, ours: int, paper: int) -> Claim:
    return judged(
        f"iterations, {what}",
        str(paper),
        str(ours),
        within_twofold(ours, paper),
        "within a factor of 2",
        "The count depends on the draw, the start and the tolerance, and our schedule is our own.",
    )
