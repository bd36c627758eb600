"""What a study's report is made from."""

from hugedcm.analysis.known_groups import catalogue
from hugedcm.report import mcmc
from hugedcm.workflow import checks
from hugedcm.workflow.plan import Plan, stage_files


def report_inputs(plan: Plan, name: str) -> list[str]:
    study = plan.studies[name]
    if study.is_clustered:
        tables = "posterior.npz", "fit_quality.tsv", "differences.tsv"
        own = [f"K{k}/{file}" for k in study.inversion.clusters for file in tables]
        own += ["restarts.tsv", "warnings.txt", "inversion/verdict.npz"]
    else:
        own = [
            f"single_subject/{file}"
            for file in ("posterior.npz", "fit_quality.tsv", "warnings.txt")
        ]
    own += [
        "study.resolved.yaml",
        *checks.files(study),
        *catalogue.files(study),
        *mcmc.inputs(study),
    ]
    is_grouped = study.group and study.group.first_level == "fit"
    own += ["single_subject/fits.tsv"] * bool(is_grouped or plan.fits_to_cluster(name))
    own += [*stage_files(study, "cohorts"), *stage_files(study, "figures")]
    return [plan.file(name, file) for file in own]
