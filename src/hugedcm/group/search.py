"""Greedy search for the parameters, or second-level effects, that the evidence supports."""

from dataclasses import replace

import numpy as np

from hugedcm.core.arrays import Indices, Mask
from hugedcm.group.comparison import Comparison, compare_models
from hugedcm.group.gaussian import Gaussian, free_parameters
from hugedcm.group.reduction import switch_evidence, switched_posterior, switched_prior

# A round scores every combination of this many parameters.
EXHAUSTIVE = 8


def search_models(prior: Gaussian, posterior: Gaussian) -> Comparison:
    """Prune parameters while that raises the evidence, and compare the last round's models.

    Those are up to 256 near the best, and their log evidence is against the full model.
    """
    gained = 0.0
    while True:
        remaining = free_parameters(prior)
        models, in_bulk = propose(prior, posterior, remaining)
        evidence = switch_evidence(prior, posterior, models)
        winner = models[evidence.argmax()]
        if not in_bulk and (len(remaining) <= EXHAUSTIVE or winner[remaining].all()):
            return replace(compare_models(prior, posterior, models), log_evidence=evidence + gained)
        posterior = switched_posterior(prior, posterior, winner)
        prior, gained = switched_prior(prior, winner), gained + float(evidence.max())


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
