"""How many subgroups the fits support, in plain words."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hugedcm.conventions import STRONG_EVIDENCE
from hugedcm.wording import counted, listed
from hugedcm.workflow.report.wording import number

if TYPE_CHECKING:
    from hugedcm.huge.fit import Fit

SMALLEST_SUBGROUP = 3


@dataclass(frozen=True)
class Candidate:
    """The best fit for one K."""

    clusters: int
    free_energy: float
    sizes: tuple[int, ...]  # Of the clusters that have members.
    converged: bool = True

    @property
    def groups(self) -> int:
        return len(self.sizes)

    @classmethod
    def of(cls, fit: "Fit") -> "Candidate":
        labels = fit.labels.tolist()
        sizes = tuple(labels.count(label) for label in sorted(set(labels)))
        return cls(fit.restart.clusters, fit.free_energy, sizes, fit.restart.converged)


@dataclass(frozen=True)
class Verdict:
    chosen: Candidate  # The fit that the report describes.
    headline: str
    reason: str
    cautions: tuple[str, ...] = ()


def judge(candidates: Sequence[Candidate]) -> Verdict:
    """The fewest occupied clusters that no other fit beats by a log Bayes factor of 3."""
    ranked = sorted(candidates, key=lambda one: (one.converged, one.free_energy))
    by_groups = {one.groups: one for one in ranked}  # The best fit with so many occupied clusters.
    best = ranked[-1]
    close = [
        one for one in by_groups.values() if one.free_energy > best.free_energy - STRONG_EVIDENCE
    ]
    close.sort(key=lambda one: one.groups)
    chosen = close[0]
    rivals = [one for one in candidates if one.groups != chosen.groups]
    ahead = [one for one in rivals if one.free_energy >= chosen.free_energy + STRONG_EVIDENCE]
    if sum(chosen.sizes) == 1:
        words = (
            "One subject cannot form subgroups.",
            (
                "The group's mean below is a blend of that subject and the prior. For a report on "
                "the subject's own connectivity, set inversion.scheme to single_subject."
            ),
        )
    elif ahead or not all(one.converged for one in (chosen, by_groups.get(1, chosen))):
        words = "No reliable answer yet.", _unfinished(chosen, ahead)
    elif chosen.groups == 1:
        words = _one_group(chosen, candidates, rivals)
    else:
        words = _subgroups(close, by_groups.get(1))
    return Verdict(chosen, *words, tuple(_cautions(chosen, best, candidates)))


def _unfinished(chosen: Candidate, ahead: Sequence[Candidate]) -> str:
    shown = f"the fit with K = {chosen.clusters}, which has {counted(chosen.groups, 'group')}"
    if chosen.converged and not ahead:
        return f"This report describes {shown}, but the one-group fit to judge it by is unfinished."
    if not ahead:
        return f"This report describes {shown}, but that fit was stopped before it had converged."
    return (
        f"This report describes {shown}. But K = {listed(one.clusters for one in ahead)} had "
        "already reached clearly higher evidence when it was stopped without converging."
    )


def _one_group(
    chosen: Candidate, candidates: Sequence[Candidate], rivals: Sequence[Candidate]
) -> tuple[str, str]:
    subjects, most = f"{chosen.sizes[0]:,} subjects", max(one.clusters for one in candidates)
    if most == 1:
        return "Subgroups were not looked for.", (
            f"Only K = 1 was fitted, which treats the {subjects} as one group. To look for "
            "subgroups, set inversion.clusters to [1, 2, 3]."
        )
    if not rivals:
        found = f"Given room for up to {most} clusters, the model put all {subjects} into one."
    else:
        rival = max(rivals, key=lambda one: one.free_energy)
        lead = rival.free_energy - chosen.free_energy
        split = f"the best split, into {rival.groups} clusters"
        found = (
            f"One group explains the {subjects} better than {split}: the log Bayes factor is "
            f"{number(-lead, 1)} in favour of one group."
            if lead <= -STRONG_EVIDENCE
            else f"The data cannot tell one group from {split}. The log Bayes factor for the "
            f"split is {number(lead)}, and it takes 3 to count as evidence."
        )
    return "No evidence for subgroups.", (
        f"{found} One group is a legitimate answer. It does not mean that everyone is alike, nor "
        "rule out subgroups: small or similar ones are missed, and in noisy data even clear ones "
        "can be."
    )


def _subgroups(close: Sequence[Candidate], single: Candidate | None) -> tuple[str, str]:
    chosen, top = close[0], max(one.free_energy for one in close)
    sizes = f"{chosen.groups} clusters of {listed(f'{size:,}' for size in chosen.sizes)} subjects"
    if single is None:
        return f"{chosen.groups} clusters, not tested against one group.", (
            f"The model formed {sizes}. A clustering method can split any cohort, so this is no "
            "evidence for subgroups until 1 is added to inversion.clusters."
        )
    against = (
        "Subgroups explain the data better than one group by a log Bayes factor of "
        f"{number(top - single.free_energy, 1)}, where 3 (odds of 20 to 1) is strong evidence."
    )
    if len(close) == 1:
        return f"The data favour {chosen.groups} subgroups.", f"The model formed {sizes}. {against}"
    options = listed((one.groups for one in close), "or")
    return f"The data favour subgroups, but leave open whether there are {options}.", (
        f"{against} The evidence for {options} differs by less than 3, so this report describes "
        f"the simplest: {sizes}."
    )


def _cautions(chosen: Candidate, best: Candidate, candidates: Sequence[Candidate]) -> Iterator[str]:
    if stalled := [one.clusters for one in candidates if not one.converged]:
        yield (
            f"The fit for K = {listed(stalled)} did not converge, so the comparison is "
            "provisional. Raise inversion.max_iterations and run again."
        )
    if best != chosen:
        yield (
            f"This report describes K = {chosen.clusters}. K = {best.clusters} ranks first in "
            "model_selection.tsv, though not by enough to count, and any checks and any GCM.mat "
            "for SPM use that fit."
        )
    if chosen.clusters > chosen.groups:
        yield (
            f"The fit described here had room for {chosen.clusters} clusters and left "
            f"{chosen.clusters - chosen.groups} empty. An empty cluster is not a subgroup."
        )
    if chosen.groups == 1:
        return
    if min(chosen.sizes) < SMALLEST_SUBGROUP:
        yield (
            f"The smallest cluster has only {counted(min(chosen.sizes), 'subject')}. That is more "
            "often an outlier or an artefact than a subgroup: look at their data."
        )
    if chosen.groups == max(one.clusters for one in candidates):
        yield f"No more than {chosen.groups} clusters were tried, so there may be more."
