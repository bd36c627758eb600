import re

from hugedcm.analysis import estimate_files

OF_ESTIMATES = {name: one for name, one in plan.studies.items() if not one.is_fmri}


rule read_estimates:
    """Read and check the posteriors that SPM stored."""
    input:
        files=of_study(plan.input_files),
    output:
        estimates=f"{STUDY}/{estimate_files.ESTIMATES}",
        warnings=f"{STUDY}/{estimate_files.READING_WARNINGS}",
    log:
        f"{LOGS}/read_estimates.log",
    wildcard_constraints:
        study=plan.names(lambda one: not one.is_fmri),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(4000),
        runtime=doubling(20),
    params:
        study=of_study(plan.cohort_settings),
    script:
        "../scripts/read_estimates.py"


# One job writes the files of every K, and outputs cannot depend on a wildcard. So each study has
# rules of its own, which are numbered from the second study on.
for number, (name, study) in enumerate(OF_ESTIMATES.items(), start=1):
    suffix = f"_{number}" * (number > 1)

    rule:
        name:
            f"cluster_estimates{suffix}"
        input:
            estimates=f"{STUDY}/{estimate_files.ESTIMATES}",
            warnings=f"{STUDY}/{estimate_files.READING_WARNINGS}",
            files=of_study(plan.input_files),
        output:
            shown("verdict.tsv", "verdict", "Answer"),
            shown("model_selection.tsv", "model_selection", "Evidence"),
            f"{STUDY}/outliers.tsv",
            [f"{STUDY}/{file}" for file in estimate_files.FOR_THE_REPORT],
            [f"{STUDY}/{file}" for file in estimate_files.tables_by_k(study)],
        log:
            f"{LOGS}/cluster_estimates.log",
        wildcard_constraints:
            study=re.escape(name),
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=input_memory,
            runtime=doubling(120),
        params:
            study=plan.part(study),
        script:
            "../scripts/cluster_estimates.py"

    rule:
        name:
            f"report_estimates{suffix}"
        input:
            f"{STUDY}/{estimate_files.ESTIMATES}",
            f"{STUDY}/model_selection.tsv",
            [f"{STUDY}/{file}" for file in estimate_files.FOR_THE_REPORT],
            [f"{STUDY}/{file}" for file in estimate_files.tables_by_k(study)],
        output:
            shown("figures/evidence.png", "evidence", "Evidence"),
            shown("figures/separation.png", "separation", "Answer"),
            [
                shown(file, kind, f"K = {k}")
                for k, kind, file in estimate_files.figures_by_k(study)
            ],
            page=shown("report.html", "page", "Answer"),
        log:
            f"{LOGS}/report_estimates.log",
        wildcard_constraints:
            study=re.escape(name),
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=input_memory,
            runtime=doubling(10),
        params:
            study=plan.part(study),
        script:
            "../scripts/report_estimates.py"
