"""The verdict in plain words, and the picture of the subjects that goes with it."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from hugedcm.core.chapters import Chapter, Picture
from hugedcm.core.wording import counted, listed
from hugedcm.report.formatting import number
from hugedcm.report.page import Answer
from hugedcm.subgroups.assessment import Assessment
from hugedcm.subgroups.outliers import is_outlier
from hugedcm.subgroups.verdict import Candidate, Verdict

RIVAL = "one group or a continuum, whichever is better"
NO_COVARIATES = (
    "Clusters can reflect age, site or data quality as well as illness, and no covariate was "
    "accounted for (inversion.covariates)."
)


def answer(
    found: Assessment,
    candidates: Sequence[Candidate],
    ids: Sequence[str],
    fits_subjects: bool = True,
) -> Answer:
    """The top of the page, from the assessment and the `candidates`, the best fits by rising K.

    Unless the study `fits_subjects` itself, no advice is given on the keys that steer those fits.
    """
    verdict = found.verdict
    chosen = next(one for one in candidates if one.clusters == verdict.clusters)
    if verdict.answer == "subgroups":
        headline, reason = _subgroups(verdict, chosen)
    elif verdict.answer == "undecided":
        headline, reason = _undecided(verdict, chosen, candidates, fits_subjects)
    else:
        headline, reason = _no_subgroups(found, candidates)
    paragraphs = [reason, *_reach(found), *_outliers(found, ids)]
    return Answer(headline, paragraphs, list(_cautions(verdict, chosen, candidates, fits_subjects)))


def separation(found: Assessment, picture: Path) -> Chapter:
    what = {
        "subgroups": "the clusters lie furthest apart",
        "best_split": "the cohort splits best",
        "trait": "subjects differ most",
    }[found.projection.along]
    return Chapter(
        "The subjects, side by side",
        [
            f"Each subject's own estimate is shown along the direction in which {what}. That "
            "direction was chosen from these same data, and any best split looks separated, even "
            "in a cohort that has no subgroups. Judge by the evidence, and not by eye.",
            Picture(
                picture,
                "Lines are 95% intervals from each subject's noise, drawn for up to 300 subjects. "
                * bool(found.projection.sds.any())
                + "No estimate has been pulled towards a cluster.",
            ),
        ],
    )


def _evidence(verdict: Verdict) -> str:
    assert verdict.log_bayes_factor is not None
    text = (
        f"The log Bayes factor for subgroups against {RIVAL}, is "
        f"{number(verdict.log_bayes_factor, 1)}, where 3 (odds of 20 to 1) is strong evidence."
    )
    if verdict.p_value is None or verdict.log_bayes_factor <= 0:
        return text
    return f"{text} Against simulated cohorts without subgroups, p = {verdict.p_value:.2g}."


def _sizes(chosen: Candidate) -> str:
    sizes = sorted(chosen.sizes, reverse=True)[: chosen.groups]
    return f"{chosen.groups} clusters of {listed(f'{size:,}' for size in sizes)} subjects"


def _subgroups(verdict: Verdict, chosen: Candidate) -> tuple[str, str]:
    reason = f"The model formed {_sizes(chosen)}. {_evidence(verdict)}"
    if not verdict.other_counts:
        return f"The data favour {verdict.groups} subgroups.", reason
    others = listed(verdict.other_counts, "or")
    return f"The data favour subgroups: most likely {verdict.groups}, but possibly {others}.", (
        f"{reason} The log Bayes factor for {verdict.groups} subgroups against {others} is under "
        "3, so the number is open."
    )


def _no_subgroups(found: Assessment, candidates: Sequence[Candidate]) -> tuple[str, str]:
    verdict, most = found.verdict, candidates[-1].clusters
    evidence = _evidence(verdict)
    if not verdict.has_split:
        evidence = f"Given room for up to {most} clusters, the model formed no second subgroup."
    if verdict.answer == "one_group":
        return "No evidence for subgroups.", (
            f"{evidence} One group is a legitimate answer. It does not mean that everyone is alike."
        )
    assert found.continuum is not None
    return "No subgroups: people differ by degree, along a continuum.", (
        "Several parameters vary together from one subject to the next, without a gap. That "
        "explains the data better than one plain group by a log Bayes factor of "
        f"{number(found.continuum, 1)}. {evidence}"
    )


def _undecided(
    verdict: Verdict, chosen: Candidate, candidates: Sequence[Candidate], fits_subjects: bool
) -> tuple[str, str]:
    if verdict.reason == "untested":
        return _untested(chosen, candidates, fits_subjects)
    shown = "the fit with K = 1" if chosen.groups == 1 else f"the best split, into {_sizes(chosen)}"
    if verdict.reason == "unconverged":
        return "No reliable answer yet.", (
            f"This report describes {shown}, but a fit that the answer depends on was stopped "
            "before it had converged."
        )
    why = {
        "close": "That is too small to decide either way, as the evidence is approximate.",
        "chance": "Cohorts without subgroups reach such a factor too often for it to count.",
        "unconfirmed": "But that comes from approximate models, and was not borne out when the "
        "subjects were fitted again under their clusters.",
        "missed": "The chosen scheme found no subgroups, but the default one may well: leave out "
        "inversion.scheme and inversion.start, or set the scheme to collapsed.",
    }[verdict.reason]
    return "Undecided: the data neither show subgroups nor speak against them.", (
        f"{_evidence(verdict)} {why} This report describes {shown}"
        + (", which is a hypothesis for new data and no finding." if chosen.groups > 1 else ".")
    )


def _untested(
    chosen: Candidate, candidates: Sequence[Candidate], fits_subjects: bool
) -> tuple[str, str]:
    count = sum(chosen.sizes)
    if count == 1:
        return "One subject cannot form subgroups.", (
            "The group's mean below is a blend of that subject and the prior."
            + " For a report on the subject's own estimates, set inversion.scheme to "
            "single_subject." * fits_subjects
        )
    if candidates[-1].clusters == 1:
        return "Subgroups were not looked for.", (
            f"Only K = 1 was fitted, which treats the {count:,} subjects as one group. To look for "
            "subgroups, set inversion.clusters to [1, 2, 3]."
        )
    if candidates[0].clusters == 1:
        return f"{count} subjects are too few to test for subgroups.", "It takes at least six."
    formed = _sizes(chosen) if chosen.groups > 1 else "one cluster"
    return f"{counted(chosen.groups, 'cluster')}, not tested against one group.", (
        f"The model formed {formed}. A clustering method can split any cohort, so this is no "
        "evidence for subgroups until 1 is added to inversion.clusters."
    )


def _reach(found: Assessment) -> Iterator[str]:
    if found.verdict.answer not in ("one_group", "continuum"):
        return
    if found.detectable is not None:
        yield (
            f"In simulations with these subjects' noise, two equal subgroups {found.detectable:g} "
            "SDs apart on every parameter were found at least 8 times in 10. Closer or smaller "
            "ones, or ones that differ in few parameters, could have been missed."
        )
    elif found.verdict.p_value is not None and found.seeks_detectable:
        yield (
            "In simulations with these subjects' noise, not even subgroups far apart were found "
            "reliably. These data say little about whether there are any."
        )
    else:
        yield "Small or similar subgroups would have been missed."


def _outliers(found: Assessment, ids: Sequence[str]) -> Iterator[str]:
    if names := np.array(ids)[is_outlier(found.outliers)].tolist():
        yield (
            f"{counted(len(names), 'subject')} resemble{'s' * (len(names) == 1)} no group: "
            f"{listed(names)} (outliers.tsv). Outliers count neither for nor against subgroups, "
            "and are more often artefacts than discoveries: look at their data."
        )


def _cautions(
    verdict: Verdict, chosen: Candidate, candidates: Sequence[Candidate], fits_subjects: bool
) -> Iterator[str]:
    if stalled := [one.clusters for one in candidates if not one.converged]:
        yield (
            f"The fit for K = {listed(stalled)} did not converge, so the comparison is "
            "provisional." + " Raise inversion.max_iterations and run again." * fits_subjects
        )
    if spare := chosen.clusters - chosen.groups:
        yield (
            f"The fit described here had room for {chosen.clusters} clusters and left {spare} "
            "empty, or too small to be a subgroup."
        )
    if verdict.answer == "subgroups" and chosen.groups == candidates[-1].clusters:
        yield f"No more than {chosen.groups} clusters were tried, so there may be more."
