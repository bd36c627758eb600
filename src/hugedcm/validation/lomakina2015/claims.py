"""The claims of the paper's analysis of behaviour, in its order."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hugedcm.validation.claims import NOT_TESTABLE, UNINFORMATIVE, Claim, judged
from hugedcm.validation.lomakina2015.findings import OptimiserResults

NOTABLE = 1.0  # A difference in the log joint.
RARELY = 0.05
# Variants with less expected probability are ranked by chance.
CONTENDER = 0.1
CLEANER = 0.01
LARGEST_PSRF = 1.1
OTHER_DATA = "The data, the exact response models and the local optimiser are not the paper's."


def claims(found: OptimiserResults) -> Iterator[Claim]:
    yield from _log_joints(found)
    yield from _selection(found)
    reason = "Neither the players' data nor their questionnaires are public."
    for table, what in (4, "accuracy in the task"), (5, "an empathy score"):
        claim = f"Table {table}: GP's estimates predict {what} better than QN's"
        yield Claim(claim, "by over 3 in free energy", "n/a", NOT_TESTABLE, reason=reason)
    yield from _times(found)


def _log_joints(found: OptimiserResults) -> Iterator[Claim]:
    psrf = found.by_variant("MH", "psrf")
    yield judged(
        "MH converges",
        "mean PSRF 1.08",
        f"mean PSRF {psrf.mean():.2f}, at most {psrf.max():.2f}",
        psrf.mean() < LARGEST_PSRF,
        f"mean PSRF under {LARGEST_PSRF}",
        "The chains are too short; raise hgf.sweeps.",
    )
    gain = found.gain_over("QN")
    first, rest = gain[:, :3] > NOTABLE, gain[:, 3:] > NOTABLE
    yield judged(
        "Fig. 8: QN falls short of GP in models 1 to 3",
        "a notable difference",
        f"in {first.sum()} of {first.size} fits, by at most {gain[:, :3].max():.1f}",
        first.mean() > max(RARELY, rest.mean()),
        f"by over {NOTABLE:g} nat in over {RARELY:.0%} of fits, and more often than in the others",
        OTHER_DATA,
    )
    yield judged(
        "Fig. 8: QN and GP agree in models 4 to 9",
        "very similar",
        f"QN falls short in {rest.sum()} of {rest.size} fits, by at most {gain[:, 3:].max():.1f}",
        rest.mean() <= RARELY,
        f"within {NOTABLE:g} nat in {1 - RARELY:.0%} of fits",
        OTHER_DATA,
    )
    apart = np.abs(found.gain_over("MH"))
    yield judged(
        "Fig. 8: GP and MH agree",
        "very similar",
        f"{(apart <= NOTABLE).sum()} of {apart.size} fits; median gap {np.median(apart):.2f}",
        (apart > NOTABLE).mean() <= RARELY,
        f"within {NOTABLE:g} nat in {1 - RARELY:.0%} of fits",
        "MH gives its best draw, which is not a mode.",
    )
    means, runs = gain.mean(axis=0), found.by_run("GP", "1")
    own = (runs - found.by_run("QN", "1")).mean(axis=0)
    yield judged(
        "Fig. 9: QN is stuck most in model 1",
        "most vulnerable",
        f"in {(own > NOTABLE).sum()} of {len(own)} subjects, over {len(runs)} runs; the mean "
        f"shortfall is {own.mean():.2f}, and largest in model {found.variants[means.argmax()]} "
        f"({means.max():.2f})",
        means.argmax() == 0 and (own > NOTABLE).any(),
        f"the largest mean shortfall, and over {NOTABLE:g} nat in some subject",
        OTHER_DATA,
    )


def _selection(found: OptimiserResults) -> Iterator[Claim]:
    shares = {method: found.frequencies(method) for method in ("QN", "GP", "MH")}
    contenders = np.max(list(shares.values()), axis=0) >= CONTENDER
    orders = {
        method: " > ".join(found.variants[n] for n in np.argsort(-one) if contenders[n])
        for method, one in shares.items()
    }
    ranking = judged(
        "Fig. 10: the three methods rank the models alike",
        "the same ranking",
        "; ".join(f"{method}: {order}" for method, order in orders.items()),
        len(set(orders.values())) == 1,
        f"the same order of the models with an expected probability of {CONTENDER} or more",
        OTHER_DATA,
    )
    lone = replace(ranking, verdict=UNINFORMATIVE, reason="Only one model is in the running.")
    yield ranking if contenders.sum() > 1 else lone
    leads = {method: float(np.diff(np.sort(one))[-1]) for method, one in shares.items()}
    yield judged(
        "Fig. 10: GP separates the models more cleanly than QN",
        "cleaner",
        f"the best leads the next by {leads['GP']:.2f} against {leads['QN']:.2f}",
        leads["GP"] > leads["QN"] + CLEANER,
        f"a lead in expected probability that is larger by {CLEANER}",
        OTHER_DATA,
    )


def _times(found: OptimiserResults) -> Iterator[Claim]:
    local, searched, sampled = map(found.seconds, ("QN", "GP", "MH"))
    reason = "Our likelihood takes microseconds, which favours the methods that call it most."
    yield judged(
        "Table 6: GP takes about as long as QN",
        "8 against 1.4 minutes",
        f"{searched:.2g} against {local:.2g} seconds",
        searched < 10 * local,
        "less than 10 times as long",
        reason,
    )
    yield judged(
        "Table 6: GP is much faster than MH",
        "8 against 106 minutes",
        f"{searched:.2g} against {sampled:.2g} seconds",
        2 * searched < sampled,
        "at least twice as fast",
        reason,
    )
