"""What the checks add to a study's report."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

import numpy as np

from hugedcm.core.chapters import Chapter, Listing, Picture
from hugedcm.core.conventions import STRONG_EVIDENCE
from hugedcm.io.stored.assessment import ASSESSMENT, load_assessment
from hugedcm.io.text.tables import Table, read_table
from hugedcm.study.checks import OWN_NETWORK
from hugedcm.study.document import Study
from hugedcm.subgroups.verdict import Verdict

Paragraphs = Iterator[str | Picture | Listing]

STABLE = 0.75
AGREEMENT = "Agreement with the main result is 1 for the same clusters and near 0 for chance."
_PRIORS = {
    "cluster_variance": "expected spread within a cluster (variance)",
    "degrees_of_freedom": "confidence in that spread",
    "cluster_strength": "strength of the prior on cluster means",
    "concentration": "preference for equal sizes",
}


def chapters(study: Study, folder: Path) -> list[Chapter]:
    if not study.checks.chosen:
        return []
    main, found = load_assessment(folder / ASSESSMENT).verdict, []
    for check in study.checks.chosen:
        title, write = _CHAPTERS[check]
        table = read_table(folder / "checks" / f"{check}.tsv")
        found.append(Chapter(title, list(write(table, main))))
    return found


def _values(table: Table, name: str) -> list[float]:
    return table.numbers([name], allow_missing=True)[:, 0].tolist()


def _listing(table: Table, columns: Mapping[str, tuple[str, str]], caption: str = "") -> Listing:
    """`columns` gives each one's heading and its number format, which is empty for text."""
    cells = [
        ["n/a" if np.isnan(value) else format(value, style) for value in _values(table, name)]
        if style
        else [_PRIORS[str(text)] if name == "prior" else text or "" for text in table.text(name)]
        for name, (_, style) in columns.items()
    ]
    header = [title for title, _ in columns.values()]
    return Listing(header, list(zip(*cells, strict=True)), caption)


def _stability(table: Table, best: Verdict) -> Paragraphs:
    scores = dict(zip(table.text("participant_id"), _values(table, "stability"), strict=True))
    drawn = {str(name): score for name, score in scores.items() if not np.isnan(score)}
    shaky = [name for name, score in drawn.items() if score < STABLE]
    yield (
        "The analysis was repeated on random subsamples of 80% of the subjects, choosing the "
        "number of clusters in the same way each time. A subject's stability is 1 if it always "
        "has the same company as in the main result. "
        f"The median is {np.median(list(drawn.values())):.2f}, and "
        f"{len(shaky)} of {len(drawn)} subjects are below {STABLE}"
        + (f": {', '.join(shaky)}." if 0 < len(shaky) <= 20 else ".")
    )
    if best.groups == 1:
        yield "The main result has one cluster, so high stability means that subsamples do too."
    yield Picture(
        table.path.with_suffix(".png"),
        "Stable clusters are dark squares on a white ground. Grey pairs were never drawn together.",
    )


def _prior_sensitivity(table: Table, best: Verdict) -> Paragraphs:
    pairs = zip(table.text("answer"), _values(table, "subgroups"), strict=True)
    same = list(pairs).count((best.answer, best.groups))
    yield (
        f"Of {len(table)} analyses under other priors, {same} gave the same answer and number of "
        "groups as the main result"
        + ("." if same == len(table) else ", so the answer depends on the priors.")
    )
    columns = {
        "prior": ("Prior", ""),
        "factor": ("Multiplied by", "g"),
        "answer": ("Answer", ""),
        "K": ("K", ".0f"),
        "log_bayes_factor": ("Log Bayes factor for subgroups", ".1f"),
        "agreement": ("Agreement", ".2f"),
    }
    yield _listing(table, columns, AGREEMENT)


def _null_distribution(table: Table, _: Verdict) -> Paragraphs:
    observed, p = _values(table, "observed")[0], _values(table, "p")[0]
    if observed <= 0:
        reading = "There is no evidence for subgroups to explain."
    elif p <= 0.05:
        reading = "One Gaussian cluster is an unlikely source of evidence this strong."
    elif len(table) < 19:
        reading = "So few cohorts cannot give a p-value below 0.05."
    else:
        reading = "Chance could well have given this much evidence."
    yield (
        f"{len(table)} cohorts without subgroups were simulated from the one-cluster fit, with "
        "this study's designs and noise, and analysed in the same way. "
        f"{round(p * (len(table) + 1)) - 1} of them reached this cohort's log Bayes factor of "
        f"{observed:.1f} for subgroups (p = {p:.2g}). {reading}"
    )
    yield Picture(table.path.with_suffix(".png"), "Right of the dotted line, evidence is strong.")


def _power(table: Table, _: Verdict) -> Paragraphs:
    yield (
        "Cohorts of each size were simulated and analysed, to see how often the answer is "
        "that there are subgroups. They come from the study's simulation "
        "if it has one. Otherwise they come from its best fit with several clusters, which "
        "flatters the differences, since it was chosen for them."
    )
    if max(_values(table, "true_groups")) == 1:
        yield "That source has just one group, so these are rates of false alarms, and not power."
    columns = {
        "subjects": ("Subjects", ".0f"),
        "draws": ("Cohorts", ".0f"),
        "rate": ("Subgroups found", ".0%"),
        "lower": ("95% interval from", ".0%"),
        "upper": ("to", ".0%"),
    }
    yield _listing(table, columns)


def _networks(table: Table, _: Verdict) -> Paragraphs:
    ranked = sorted(zip(_values(table, "log_bayes_factor"), table.text("network"), strict=True))
    lead, name = -ranked[-2][0], ranked[-1][1]
    yield (
        "Each network was fitted to the same data, and the cohort's evidence compared. The best is "
        f"{name if name == OWN_NETWORK else repr(name)}, by {lead:.1f} nats, which is "
        f"{'strong evidence' if lead > STRONG_EVIDENCE else 'too little to decide'}."
    )
    columns = {
        "network": ("Network", ""),
        "couplings": ("Parameters", ".0f"),
        "K": ("K", ".0f"),
        "log_bayes_factor": ("Log Bayes factor against the best", ".1f"),
        "agreement": ("Agreement", ".2f"),
    }
    yield _listing(table, columns, AGREEMENT)


def _associations(table: Table, _: Verdict) -> Paragraphs:
    pairs = list(zip(table.text("variable"), _values(table, "p_holm"), strict=True))
    if all(np.isnan(p) for _, p in pairs):
        yield "All subjects with these variables are in one cluster: there is nothing to compare."
        return
    differing = ", ".join(str(name) for name, p in pairs if p <= 0.05)
    yield (
        f"The clusters differ in {differing}, with a corrected p of 0.05 or less."
        if differing
        else "No difference between the clusters was found: every corrected p is above 0.05."
    )
    columns = {
        "variable": ("Variable", ""),
        "subjects": ("Subjects", ".0f"),
        "measure": ("Measure", ""),
        "strength": ("Strength, 0 to 1", ".2f"),
        "p": ("p", ".2g"),
        "p_holm": ("Corrected p", ".2g"),
    }
    yield _listing(table, columns, "Permutation tests, with Holm's correction for their number.")


def _baseline(table: Table, best: Verdict) -> Paragraphs:
    yield (
        "The usual alternative fits each subject alone, and then clusters the estimates with a "
        f"Gaussian mixture. That chose K = {_values(table, 'K')[1]:.0f}; the main result has "
        f"K = {best.clusters}."
    )
    columns = {"method": ("Method", ""), "K": ("K", ".0f"), "agreement": ("Agreement", ".2f")}
    methods = [str(name) for name in table.text("method")]
    for method, count in zip(methods[2:], table.text("K")[2:], strict=True):
        if count:
            yield (
                f"The same mixture on plain {method.rpartition(' on ')[2]}, which need no model, "
                f"chose K = {count}. If it does as well, the model adds only interpretation."
            )
    if "linear SVM" in methods:
        yield "The support vector machine (SVM) is told the known groups; the others are not."
        columns["adjusted_rand_index"] = "Agreement with the known groups", ".2f"
        columns["balanced_purity"] = "Balanced purity", ".2f"
        columns["balanced_accuracy"] = "Cross-validated accuracy", ".2f"
    yield _listing(table, columns, AGREEMENT)


_CHAPTERS: dict[str, tuple[str, Callable[[Table, Verdict], Paragraphs]]] = {
    "stability": ("Do the clusters survive leaving subjects out?", _stability),
    "prior_sensitivity": ("Does the answer depend on the priors?", _prior_sensitivity),
    "null_distribution": ("Could the evidence be chance?", _null_distribution),
    "power": ("How many subjects would it take?", _power),
    "networks": ("Does another network explain the data better?", _networks),
    "associations": ("Do the clusters differ in other ways?", _associations),
    "baseline": ("Does a two-step analysis agree?", _baseline),
}
