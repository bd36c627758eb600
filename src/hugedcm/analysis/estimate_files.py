"""What the jobs write, within the study's folder."""

from hugedcm.io.stored.assessment import ASSESSMENT
from hugedcm.study.document import Study

ESTIMATES = "estimates.npz"
READING_WARNINGS = "inversion/reading_warnings.txt"
CLUSTERINGS = "inversion/clusterings.npz"
FOR_THE_REPORT = (CLUSTERINGS, ASSESSMENT, "restarts.tsv", "warnings.txt", "study.resolved.yaml")


def tables_by_k(study: Study) -> list[str]:
    names = ["assignments", "subjects", "clusters", "differences"]
    names += ["covariates"] * bool(study.inversion.covariates)
    return [f"K{k}/{name}.tsv" for k in study.inversion.clusters for name in names]


def figures_by_k(study: Study) -> list[tuple[int, str, str]]:
    """Each figure's K, kind and file."""
    return [
        (k, kind, f"figures/K{k}_{kind}.png")
        for k in study.inversion.clusters
        for kind in ("assignments", "clusters")
    ]


def of_stage(study: Study, stage: str) -> list[str]:
    """The files that the target `cohorts`, `tables` or `figures` asks for."""
    drawn = [file for *_, file in figures_by_k(study)]
    return {
        "cohorts": [ESTIMATES],
        "tables": ["verdict.tsv", "study.resolved.yaml", *tables_by_k(study)],
        "figures": ["figures/evidence.png", "figures/separation.png", *drawn],
    }[stage]
