from hugedcm.workflow.reports import report_inputs

for suffix, own, its_studies in plan.per_model():

    rule:
        """One page that gives the study's answer, with the diagram of its model."""
        name:
            f"write_report{suffix}"
        input:
            cohort=of_study(plan.cohort),
            results=lambda wildcards: report_inputs(plan, wildcards.study),
        output:
            **drawn("diagram", own.diagram, "figures/", "diagram", "Answer"),
            page=report(
                f"{STUDY}/report.html",
                caption="../report/page.rst",
                category="{study}",
                subcategory="Answer",
            ),
        log:
            f"{LOGS}/write_report.log",
        wildcard_constraints:
            study=its_studies,
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=cohort_memory,
            runtime=cohort_minutes,
        params:
            study=lambda wildcards: plan.part(plan.studies[wildcards.study]),
        script:
            "../scripts/write_report.py"


rule reports:
    input:
        [plan.file(name, "report.html") for name in plan.studies],
