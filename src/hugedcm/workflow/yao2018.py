"""The files and settings of the reproduction's rules."""

from typing import Any

from hugedcm.core.errors import InputError
from hugedcm.study.document import Study
from hugedcm.study.inversion import Inversion
from hugedcm.workflow.job import as_param
from hugedcm.workflow.plan import Plan

SYNTHETIC = ("two_region", "three_region")
STUDIES = {"two_region": 2, "three_region": 3, "aphasia_stand_in": 2}  # With their true K.
FIGURES = (
    *(f"figure_{number:02d}" for number in range(1, 15)),
    *(f"schemes_{name}" for name in STUDIES),
    "restarts",
)
# The search of `ascent` leads most restarts to the same end, so it needs few.
MOST_ASCENT_RESTARTS = 10


def sampled(study: Study) -> list[int]:
    return study.mcmc.clusters if study.mcmc else []


def analysis(study: Study, restarts: int, **changes: Any) -> dict[str, Any]:
    """The arguments of `fit_all`, with these changes to the study's `inversion`."""
    changed = study.model_copy(update={"inversion": study.inversion.model_copy(update=changes)})
    return {"recipe": changed.recipe(), "clusters": study.inversion.clusters, "restarts": restarts}


class Reproduction:
    def __init__(self, plan: Plan) -> None:
        self._plan, self._paper = plan, plan.config.paper
        faults = map(self._fault, STUDIES if self._paper else ())
        if problems := [f"paper: {fault}" for fault in faults if fault]:
            raise InputError(*problems)

    def _fault(self, name: str) -> str | None:
        study, count = self._plan.studies.get(name), STUDIES[name]
        if not (study and study.simulation and len(study.simulation.groups) == count):
            return f"needs a study named '{name}' that simulates {count} groups"
        inversion = study.inversion
        if (study.preset, inversion.scheme) != ("paper", "published"):
            return f"{name} needs 'preset: paper' and 'inversion.scheme: published'"
        if count not in inversion.clusters or count not in sampled(study):
            return f"{name} needs K = {count} in both inversion.clusters and mcmc.clusters"
        if inversion.unclustered:
            return f"{name} must cluster all its connections; leave out inversion.unclustered"
        return None

    def ascent_settings(self, name: str) -> str:
        study = self._plan.studies[name]
        restarts = min(study.inversion.restarts, MOST_ASCENT_RESTARTS)
        usual = Inversion().model_dump(include={"start", "tolerance"})
        return as_param(analysis(study, restarts, scheme="ascent", **usual))

    def shrinkage_settings(self, name: str) -> str:
        study = self._plan.studies[name]
        alone = study.single_subject.model_dump(exclude_defaults=True)
        return as_param({"recipe": analysis(study, 1, start=None)["recipe"], "alone": alone})

    def results(self) -> list[str]:
        """All that the figures and the claims are made from."""
        plan = self._plan
        files = [plan.file("three_region", "shrinkage.tsv")]
        for name in STUDIES:
            files += [plan.cohort(name), plan.file(name, "ascent"), *plan.batches(name)]
            files += plan.for_each_k(name, "K{k}/posterior.npz")
            files += [
                plan.file(name, "mcmc", f"K{count}", f"{table}.tsv")
                for count in sampled(plan.studies[name])
                for table in ("assignments", "clusters", "diagnostics")
            ]
        return files

    def sources(self) -> str:
        """For `hugedcm.validation.yao2018.findings.read_findings`."""
        return as_param({name: self._source(name) for name in STUDIES})

    def _source(self, name: str) -> dict[str, Any]:
        plan, study = self._plan, self._plan.studies[name]
        return {
            "folder": plan.file(name),
            "cohort": plan.cohort(name),
            "batches": plan.batches(name),
            "clusters": study.inversion.clusters,
            "sampled": sampled(study),
            "groups": plan.true_groups(name),
            "note": study.remark,
            "start": study.recipe()["settings"]["start"],
        }

    def targets(self) -> list[str]:
        figures = [f"figures/{stem}.{kind}" for stem in FIGURES for kind in ("png", "pdf")]
        made = [self._plan.file(file) for file in ["reproduction.tsv", "reproduction.md", *figures]]
        return made + self.results() if self._paper else []

    def draw_settings(self, name: str) -> str:
        assert self._paper is not None
        study, restarts = self._plan.studies[name], self._paper.draw_restarts
        return as_param(
            {
                scheme: analysis(study, restarts, scheme=scheme, start=None, shared_starts=1)
                for scheme in ("published", "ascent")
            }
        )

    def draws(self) -> list[str]:
        numbers = range(1, self._paper.draws + 1) if self._paper else ()
        return [
            self._plan.file(name, "replicates", f"draw_{number}.tsv")
            for number in numbers
            for name in SYNTHETIC
        ]

    def replicates(self) -> list[str]:
        """The draws are named too: the table is kept in git, and would else count as made."""
        made = [self._plan.file("replicates.tsv"), self._plan.file("figures", "replicates.png")]
        return made + self.draws() if self._paper else []
