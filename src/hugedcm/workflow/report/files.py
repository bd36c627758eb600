"""What a study's report is made from. The Snakefile imports this, so it stays light."""

from pathlib import Path
from typing import Any

from hugedcm.workflow import mcmc_chapters
from hugedcm.workflow.grouping import chapters as group_chapters
from hugedcm.workflow.job import as_param
from hugedcm.workflow.plan import Plan
from hugedcm.workflow.trust import chapters as trust_chapters

# Modules with `inputs(study)` and `chapters(study, folder)`.
CONTRIBUTORS: tuple[Any, ...] = (trust_chapters, group_chapters, mcmc_chapters)


def _owner(plan: Plan, name: str) -> str:
    return Path(plan.cohort(name)).parent.name


def report_inputs(plan: Plan, name: str) -> list[str]:
    study, owner = plan.studies[name], _owner(plan, name)
    if study.is_clustered:
        each = ["K{}/posterior.npz", "K{}/fit_quality.tsv"]
        each += [f"figures/K{{}}_{kind}.png" for kind in ("assignments", "clusters", "bold")]
        own = [pattern.format(k) for k in study.inversion.clusters for pattern in each]
        own += ["restarts.tsv", "warnings.txt", "figures/evidence.png"]
    else:
        names = "posterior.npz", "fit_quality.tsv", "warnings.txt", "bold.png"
        own = [f"single_subject/{file}" for file in names]
    own += ["study.resolved.yaml", *(file for one in CONTRIBUTORS for file in one.inputs(study))]
    voxels = [plan.file(owner, "voxels.tsv")] if plan.recorded(owner).data.rois else []
    return [plan.file(name, file) for file in own] + voxels


def report_settings(plan: Plan, name: str) -> str:
    """The study, and the one that says how its cohort was read."""
    owner = _owner(plan, name)
    return as_param(
        {
            "study": plan.part(plan.studies[name]),
            "source": plan.cohort_settings(owner, recorded=True),
            "simulated": plan.studies[owner].simulation is not None,
        }
    )
