"""What a study's report is made from. The Snakefile imports this, so it stays light."""

from typing import Any

from hugedcm.report import checks as trust_chapters
from hugedcm.report import known_groups as group_chapters
from hugedcm.report import mcmc as mcmc_chapters
from hugedcm.workflow.job import as_param
from hugedcm.workflow.plan import Plan

# Modules with `inputs(study)` and `chapters(study, folder)`.
CONTRIBUTORS: tuple[Any, ...] = (trust_chapters, group_chapters, mcmc_chapters)


def report_inputs(plan: Plan, name: str) -> list[str]:
    study = plan.studies[name]
    if study.is_clustered:
        each = ["K{}/posterior.npz", "K{}/fit_quality.tsv", "K{}/differences.tsv"]
        each += [f"figures/K{{}}_{kind}.png" for kind in ("assignments", "clusters", "bold")]
        own = [pattern.format(k) for k in study.inversion.clusters for pattern in each]
        own += ["restarts.tsv", "warnings.txt", "inversion/verdict.npz"]
        own += ["figures/evidence.png", "figures/separation.png"]
    else:
        names = "posterior.npz", "fit_quality.tsv", "warnings.txt", "bold.png"
        own = [f"single_subject/{file}" for file in names]
    own += ["study.resolved.yaml", *(file for one in CONTRIBUTORS for file in one.inputs(study))]
    own += ["voxels.tsv"] if plan.recorded(name).data.rois else []
    return [plan.file(name, file) for file in own]


def report_settings(plan: Plan, name: str) -> str:
    """The study, and the one that says how its cohort was read."""
    study, source = plan.part(plan.studies[name]), plan.cohort_settings(name, recorded=True)
    return as_param({"study": study, "source": source})
