from hugedcm.workflow.reports import report_inputs
from hugedcm.workflow.reports import report_settings


rule write_report:
    """One page that gives the study's answer, with the diagram of its network."""
    input:
        cohort=of_study(plan.cohort),
        results=lambda wildcards: report_inputs(plan, wildcards.study),
    output:
        page=report(
            f"{STUDY}/report.html",
            caption="../report/page.rst",
            category="{study}",
            subcategory="Answer",
        ),
        diagram=report(
            f"{STUDY}/figures/network.png",
            caption="../report/network.rst",
            category="{study}",
            subcategory="Answer",
        ),
    log:
        f"{LOGS}/write_report.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=cohort_memory,
        runtime=cohort_minutes,
    params:
        settings=lambda wildcards: report_settings(plan, wildcards.study),
    script:
        "../scripts/write_report.py"


rule reports:
    input:
        [plan.file(name, "report.html") for name in plan.studies],
