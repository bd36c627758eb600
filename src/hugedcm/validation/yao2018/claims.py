"""The claims of the paper's Results, in its order, and their table as TSV and as Markdown.

`scheme` says which fit stands for the paper's VB.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from hugedcm.core.arrays import Array, Indices
from hugedcm.io.atomic import write_text
from hugedcm.io.results import from_rows, write_result
from hugedcm.validation.claims import NOT_RUN, NOT_TESTABLE, UNINFORMATIVE, Claim, judged
from hugedcm.validation.yao2018 import criteria
from hugedcm.validation.yao2018.findings import Estimate, Findings
from hugedcm.validation.yao2018.fitting import Shrinkage, rmse

GROUP_SD = 0.1  # Of the simulated subjects about their group's mean.
WEAK_LINK = "A[R2->R1]"  # The paper's A12.
INTO_THIRD_REGION = {"A[R1->R3]", "A[R2->R3]"}  # Its A31 and A32.
LEFT_HEMISPHERE = ("A[lHG->lHG]", "A[lHG->lPT]", "A[lPT->lHG]")
DISCRIMINATIVE = (
    *LEFT_HEMISPHERE,
    *("A[lPT->lPT]", "A[rHG->lHG]", "A[rHG->rPT]", "A[rPT->lPT]", "A[rPT->rHG]"),
    *("C[auditory->rHG]", "A[lHG->rHG]"),
)

SHOWN = ("claim", "paper", "ours", "verdict", "criterion", "reason", "ascent", "ascent_verdict")
Row = dict[str, str]


def empirical_bayes(study: Findings, shrinkage: Shrinkage) -> Iterator[Claim]:
    for priors, means in ("matched", shrinkage.matched), ("the clustering", shrinkage.unmatched):
        ratios = np.ptp(means, axis=0) / np.ptp(shrinkage.alone, axis=0)
        wider = [name for name, ratio in zip(study.names, ratios, strict=True) if ratio >= 1]
        yield judged(
            f"estimates vary less than those of single-subject fits, under {priors} priors",
            "for every parameter",
            f"for {len(ratios) - len(wider)} of {len(ratios)}; median ratio of ranges "
            f"{np.median(ratios):.2f}; RMSE {rmse(means, shrinkage.truth):.3f} against "
            f"{rmse(shrinkage.alone, shrinkage.truth):.3f}",
            not wider,
            "a narrower range for every parameter",
            f"Not for {', '.join(wider)}. Our single-subject fits have SPM12's tight priors on A "
            "and the noise, which already shrink them; the paper used SPM8.",
        )
    yield criteria.iterations("K = 1", shrinkage.iterations, 33)
    yield criteria.run_time("run time, VB and SPM", "1.5 min and 10 min")


def _convergence(study: Findings, paper: str) -> Claim:
    mcmc = study.mcmc
    return judged(
        "the chains converge",
        paper,
        f"{mcmc.chains} chains, {mcmc.chains * mcmc.sweeps:,} sweeps; "
        f"PSRF up to {mcmc.psrf.max():.2f}",
        mcmc.converged,
        "PSRF below 1.1 for every cluster mean and the log likelihood",
        "The chains are too short, so the other MCMC rows are provisional; raise mcmc.sweeps.",
    )


def _recovery(study: Findings, vb: Estimate) -> Iterator[Claim]:
    for method, estimate in ("VB", vb), ("MCMC", study.mcmc.estimate):
        near = np.abs(estimate.means - study.truth) < GROUP_SD
        recovered = judged(
            f"cluster means recovered, {method}",
            "most",
            f"{near.sum()} of {near.size}",
            near.mean() > 0.5,
            f"more than half within {GROUP_SD}, the SD within a group",
            f"The largest error is {np.abs(estimate.means - study.truth).max():.2f}.",
        )
        yield criteria.of_filled_clusters(recovered, estimate)
    sampled, variational = (rmse(one.means, study.truth) for one in (study.mcmc.estimate, vb))
    accurate = judged(
        "MCMC's cluster means are more accurate than VB's",
        "slightly",
        f"RMSE {sampled:.3f} against {variational:.3f}",
        sampled < variational,
        "a lower RMSE",
        f"VB's RMSE is lower by {sampled - variational:.3f} on this draw.",
    )
    yield criteria.of_filled_clusters(accurate, vb, study.mcmc.estimate)


def _weak_link(study: Findings, scheme: str) -> Iterator[Claim]:
    if WEAK_LINK not in study.names:
        return
    at, found = (1, study.names.index(WEAK_LINK)), study.schemes[scheme]
    truth, prior = study.truth[at], found.fits[2].expected.mean[at[1]]
    mean, lower, upper = (one[at] for one in found.estimate.intervals)
    what, ours = f"{WEAK_LINK} of cluster 2", f"mean {mean:.3f} [{lower:.3f}, {upper:.3f}]"
    yield judged(
        f"{what}: VB reverts to the prior mean",
        "0.0078",
        f"mean {mean:.3f}; truth {truth:g}",
        abs(mean - prior) < abs(mean - truth),
        "nearer the prior mean than the truth",
        "On this draw VB recovers the connection.",
    )
    yield judged(
        f"{what}: VB is overconfident",
        "yes",
        ours,
        not lower <= truth <= upper,
        "the 95% interval misses the truth",
        "On this draw the interval holds the truth.",
    )
    centre, low, high = (one[at] for one in study.mcmc.estimate.intervals)
    yield judged(
        f"{what}: MCMC lies between prior and truth, with a wide interval",
        "yes",
        f"mean {centre:.3f} [{low:.3f}, {high:.3f}]",
        min(prior, truth) < centre < max(prior, truth) and high - low > upper - lower,
        "between them, and wider than VB's",
        f"The truth is {truth:g}, and VB gives {ours}.",
    )
    yield judged(
        f"{what}: the chains disagree",
        "yes",
        f"PSRF {study.mcmc.psrf[at]:.2f}",
        study.mcmc.psrf[at] >= 1.1,
        "PSRF of 1.1 or more",
        "Our chains agree on it. Ours is another sampler, which moves means and members jointly.",
    )


def _least_sure(study: Findings, paper: str) -> Claim:
    own = study.mcmc.estimate.assignments[np.arange(len(study.labels)), study.members]
    claim = "lowest probability of a subject's true cluster, MCMC"
    ours = f"{own.min():.0%} (subject {own.argmin() + 1})"
    reason = "It is about one of the authors' subjects."
    return Claim(claim, paper, ours, NOT_TESTABLE, reason=reason)


def two_region(study: Findings, scheme: str) -> Iterator[Claim]:
    vb = study.schemes[scheme]
    yield criteria.purity("VB", vb.estimate, "97.5%", misplaced=1)
    yield criteria.purity("MCMC", study.mcmc.estimate, "100%", misplaced=0)
    yield _least_sure(study, "65% (subject 26)")
    yield _convergence(study, "5 chains, 500,000 samples; all but one parameter")
    yield from _recovery(study, vb.estimate)
    for one in _weak_link(study, scheme):
        yield criteria.of_filled_clusters(one, vb.estimate, study.mcmc.estimate)
    yield criteria.best_k(vb.evidence, 2)
    for count, paper in (1, "3.6e8"), (3, "22.3"), (4, "324.3"):
        yield criteria.bayes_factor(vb.evidence, vb.occupied, 2, count, paper)
    for count in 3, 4:
        claim = f"subjects in the clusters beyond two, K = {count}"
        if count not in vb.fits:
            yield criteria.not_run(claim, "0", f"K = {count}")
            continue
        surplus = int(np.sum(vb.fits[count].labels >= 2))  # Clusters are by falling size.
        reason = "The best restart keeps a further cluster."
        yield judged(claim, "0", str(surplus), surplus == 0, "none", reason)
    yield criteria.iterations("K = 2", vb.fits[2].restart.iterations, 254)
    yield criteria.run_time(
        "run time, VB and one chain", "6.5 min and 5.5 h: two orders of magnitude"
    )


def _merges_the_similar(study: Findings, method: str, assignments: Array | None) -> Claim:
    claim = f"K = 2 parts the first group from the other two, {method}"
    if assignments is None:
        return criteria.not_run(claim, "yes", f"K = 2 for {method}")
    agreeing = int(np.sum(assignments.argmax(axis=1) == (study.members > 0)))
    misplaced = min(agreeing, len(assignments) - agreeing)
    ours, reason = f"{misplaced} misplaced", "The best solution parts the subjects otherwise."
    return judged(claim, "yes", ours, misplaced <= 1, "at most one subject misplaced", reason)


def three_region(study: Findings, scheme: str) -> Iterator[Claim]:
    vb, mcmc = study.schemes[scheme], study.mcmc.estimate
    yield criteria.purity("VB", vb.estimate, "98.3%", misplaced=1)
    yield criteria.purity("MCMC", mcmc, "98.3%", misplaced=1)
    yield _convergence(study, "5 chains, 500,000 samples")
    yield from _recovery(study, vb.estimate)
    errors = [np.abs(one.means - study.truth).mean(axis=0) for one in (vb.estimate, mcmc)]
    most = [study.names[index] for index in np.argsort(errors[1] - errors[0])[:2]]
    gains = judged(
        "where MCMC gains most over VB",
        ", ".join(sorted(INTO_THIRD_REGION)),
        ", ".join(most),
        set(most) == INTO_THIRD_REGION,
        "the two parameters whose mean absolute error falls most",
        "The ranking differs on this draw.",
    )
    yield criteria.of_filled_clusters(gains, vb.estimate, mcmc)
    yield criteria.best_k(vb.evidence, 3)
    for count, paper in (1, "3.4e15"), (2, "2.2e4"), (4, "26"):
        yield criteria.bayes_factor(vb.evidence, vb.occupied, 3, count, paper)
    yield _merges_the_similar(study, "VB", vb.fits[2].assignments if 2 in vb.fits else None)
    merged = _merges_the_similar(study, "MCMC", study.mcmc.assignments.get(2))
    if 2 in study.mcmc.unconverged:
        reason = "The chains for K = 2 have not converged; raise mcmc.sweeps."
        merged = replace(merged, verdict=UNINFORMATIVE, reason=reason)
    yield merged
    yield criteria.iterations("K = 3", vb.fits[3].restart.iterations, 38)
    yield criteria.run_time("run time, VB and one chain", "3.5 min and 13.8 h")


def _apart(study: Findings, estimate: Estimate, names: tuple[str, ...]) -> str:
    if not estimate.sizes.all():
        return "a cluster is empty"
    _, lower, upper = estimate.intervals
    apart: Indices = np.flatnonzero(lower.max(axis=0) > upper.min(axis=0))
    found = {study.names[index] for index in apart}
    named, others = len(found & {*names}), len(found - {*names})
    return f"intervals apart for {named} of them, and {others} others"


def _about_patients(study: Findings, scheme: str) -> Iterator[Claim]:
    def beside(claim: str, paper: str, ours: object) -> Claim:
        return Claim(claim, paper, str(ours), NOT_TESTABLE)

    vb, mcmc = study.schemes[scheme], study.mcmc.estimate
    yield criteria.best_k(vb.evidence, 2)
    for count, paper in (1, "2.2e8"), (3, "1.0e4"):
        yield criteria.bayes_factor(vb.evidence, vb.occupied, 2, count, paper)
    yield criteria.purity("VB", vb.estimate, "95.5%", misplaced=1)
    found = _apart(study, vb.estimate, DISCRIMINATIVE)
    yield beside("parameters that tell the groups apart, VB", "10 named ones", found)
    yield criteria.purity("MCMC", mcmc, "100%", misplaced=0)
    yield _least_sure(study, "barely above 50% (subject 36)")
    found = _apart(study, mcmc, LEFT_HEMISPHERE)
    yield beside("parameters that tell the groups apart, MCMC", "3 named ones", found)
    near = np.abs(mcmc.means - vb.estimate.means) < GROUP_SD
    found = f"{near.sum()} of {near.size} within {GROUP_SD}"
    agreeing = beside("MCMC's cluster means agree with VB's", "most", found)
    yield criteria.of_filled_clusters(agreeing, vb.estimate, mcmc)
    yield _convergence(study, "4 chains, 2,800,000 samples; not consistently")
    counts = [one.iterations for one in vb.restarts if one.free_energy is not None]
    start = study.start if scheme == "published" else "search"
    found = f"{np.mean(counts):.0f}, over {len(counts)} {start} starts"
    yield beside("iterations, mean", "143, over 300 random starts", found)
    yield beside("iterations, 90th percentile", "under 220", f"{np.percentile(counts, 90):.0f}")
    for count, seen in (1, 73), (2, 112), (3, 167):
        if fit := vb.fits.get(count):
            yield criteria.iterations(f"best restart of K = {count}", fit.restart.iterations, seen)


def aphasia(study: Findings, scheme: str) -> Iterator[Claim]:
    """No figure from the stand-in, however like the paper's, says anything about the patients."""
    reason = "The patients' data are not public; ours is from the simulated stand-in."
    for one in _about_patients(study, scheme):
        ours = one.ours if one.verdict == NOT_RUN else f"{one.ours} (simulated stand-in)"
        yield replace(one, ours=ours, verdict=NOT_TESTABLE, criterion="", reason=reason)
    yield criteria.run_time(
        "run time, VB: mean, and the best of K = 1, 2, 3", "30; 9.7, 15, 22.5 min"
    )
    yield criteria.run_time("run time, one chain", "52 h")


SECTIONS = {
    "two_region": ("Two regions", two_region),
    "three_region": ("Three regions", three_region),
    "aphasia_stand_in": ("Aphasia", aphasia),
}


def sections(
    studies: Mapping[str, Findings], shrinkage: Shrinkage
) -> Iterator[tuple[str, list[Row]]]:
    """`ours` is the published scheme's. `ascent` is that scheme's, where that differs."""
    three = studies["three_region"]
    shrunk = empirical_bayes(three, shrinkage)
    yield "Empirical Bayes", [asdict(one) | {"note": three.note} for one in shrunk]
    for name, (title, listed) in SECTIONS.items():
        study, rows = studies[name], []
        for one, other in zip(listed(study, "published"), listed(study, "ascent"), strict=True):
            differs = (one.ours, one.verdict) != (other.ours, other.verdict)
            beside = {"ascent": other.ours, "ascent_verdict": other.verdict} if differs else {}
            rows.append(asdict(one) | beside | {"note": study.note})
        yield title, rows


def _markdown_row(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"


def as_markdown(found: Mapping[str, Sequence[Row]]) -> str:
    tally = Counter(row["verdict"] for rows in found.values() for row in rows)
    lines = [
        "# The claims of Yao et al. (2018)",
        "",
        f"A copy of reproduction.tsv. Of {tally.total()} claims: "
        f"{', '.join(f'{count} {verdict}' for verdict, count in tally.most_common())}.",
        "`ours` is from the `published` scheme; `ascent` is filled in where that scheme differs.",
    ]
    for title, rows in found.items():
        shown = [name for name in SHOWN if any(row.get(name) for row in rows)]
        lines += ["", f"## {title} ({rows[0]['note']})", ""]
        lines += [_markdown_row(shown), _markdown_row("---" for _ in shown)]
        lines += [_markdown_row(row.get(name, "") for name in shown) for row in rows]
    return "\n".join(lines) + "\n"


def write_reproduction(
    studies: Mapping[str, Findings], shrinkage: Shrinkage, table: Path, page: Path
) -> None:
    found = dict(sections(studies, shrinkage))
    rows = [
        {name: row.get(name) or None for name in (*SHOWN, "note")}
        | {"claim": f"{title}: {row['claim']}"}
        for title, own in found.items()
        for row in own
    ]
    write_result(table, from_rows(rows), note=None)
    write_text(page, as_markdown(found))
