from hugedcm.workflow.job import as_param


rule compare_variants:
    """Fit each variant of the HGF to each subject, and select among them."""
    input:
        cohort=of_study(plan.cohort),
        kernels=ancient(of_study(plan.kernels)),
    output:
        summary=f"{STUDY}/variants/variants.tsv",
        evidence=f"{STUDY}/variants/subject_evidence.tsv",
        subjects=f"{STUDY}/variants/subjects.tsv",
        selection=shown("variants/selection.png", "variants", "Variants"),
    log:
        f"{LOGS}/compare_variants.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=cohort_memory,
        runtime=doubling(60),
    params:
        variants=lambda wildcards: as_param(
            plan.studies[wildcards.study].model.compared
        ),
        settings=of_study(plan.section, "single_subject"),
        note=of_study(plan.note),
    script:
        "../scripts/compare_variants.py"
