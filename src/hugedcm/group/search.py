"""Greedy search for the parameters, or second-level effects, that the evidence supports."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from hugedcm.core.arrays import Indices, Mask
from hugedcm.group import checks
from hugedcm.group.comparison import Comparison, compare_switched
from hugedcm.group.gaussian import Gaussian
from hugedcm.group.reduction import switch_evidence, switched_posterior, switched_prior

# A round scores every combination of this many parameters.
EXHAUSTIVE = 8


@dataclass(frozen=True)
class GreedySearch:
    kept: Mask  # (P,), the free parameters of the best model
    best: Gaussian  # its posterior
    log_evidence: float  # its log evidence against the full model
    last_round: Comparison  # up to 256 models near it, with their average and presence
    rounds: int


def search_models(
    prior: Gaussian, posterior: Gaussian, candidates: ArrayLike | None = None
) -> GreedySearch:
    """Prune `candidates` (indices or a mask; by default all) while that raises the evidence."""
    prior, posterior = checks.checked_model(prior, posterior)
    remaining = checks.checked_choice("candidates", candidates, len(prior.mean))
    gained, rounds = 0.0, 0
    while True:
        rounds += 1
        remaining = remaining[prior.variance[remaining] > 0]
        models, in_bulk = propose(prior, posterior, remaining)
        evidence = switch_evidence(prior, posterior, models)
        winner = models[evidence.argmax()]
        best = switched_posterior(prior, posterior, winner)
        if not in_bulk and (len(remaining) <= EXHAUSTIVE or winner[remaining].all()):
            break
        prior, posterior = switched_prior(prior, winner), best
        gained += float(evidence.max())
    last_round = compare_switched(prior, posterior, models)
    last_round = replace(last_round, log_evidence=evidence + gained)
    return GreedySearch(winner, best, gained + float(evidence.max()), last_round, rounds)


def propose(prior: Gaussian, posterior: Gaussian, remaining: Indices) -> tuple[Mask, bool]:
    """The models of one round, and whether they are a single one that drops many at once."""
    on = prior.variance > 0
    alone = models_over(on, remaining, ~np.eye(len(remaining), dtype=bool))
    ranked = remaining[np.argsort(-switch_evidence(prior, posterior, alone), kind="stable")]
    many = max(EXHAUSTIVE, len(ranked) // 4)
    if len(ranked) > many:
        bulk = models_over(on, ranked[:many], np.zeros((1, many), dtype=bool))
        # At over a nat apiece, they are not worth trying in combinations.
        if switch_evidence(prior, posterior, bulk)[0] > many:
            return bulk, True
    varied = np.sort(ranked[:EXHAUSTIVE])
    return models_over(on, varied, combinations(len(varied))), False


def models_over(on: Mask, varied: Indices, patterns: Mask) -> Mask:
    """Copies of `on` (P,), with `patterns` (models, varied) written over it."""
    models = np.tile(on, (len(patterns), 1))
    models[:, varied] = patterns
    return models


def combinations(size: int) -> Mask:
    """All (2^size, size) on/off patterns, from all on to all off; the last switch is fastest."""
    return (np.arange(2**size)[:, None] >> np.arange(size)[::-1]) & 1 == 0
