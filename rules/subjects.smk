rule fit_subjects:
    """Fit each subject alone, by variational Laplace."""
    input:
        cohort=of_study(plan.cohort),
        kernels=ancient(of_study(plan.kernels)),
    output:
        posterior=f"{STUDY}/single_subject/posterior.npz",
        subjects=f"{STUDY}/single_subject/subjects.tsv",
        fit_quality=f"{STUDY}/single_subject/fit_quality.tsv",
        fits=f"{STUDY}/single_subject/fits.tsv",
        warnings=f"{STUDY}/single_subject/warnings.txt",
    log:
        f"{LOGS}/fit_subjects.log",
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=cohort_memory,
        runtime=lambda wildcards, input, attempt: needs.minutes(
            input.cohort, attempt, 3
        ),
    params:
        settings=of_study(plan.section, "single_subject"),
        note=of_study(plan.note),
    script:
        "../scripts/fit_subjects.py"


rule export_subjects:
    """Those fits as a GCM file for SPM."""
    input:
        cohort=of_study(plan.cohort),
        posterior=f"{STUDY}/single_subject/posterior.npz",
        kernels=ancient(of_study(plan.kernels)),
    output:
        f"{STUDY}/single_subject/GCM.mat",
    log:
        f"{LOGS}/export_subjects.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=cohort_memory,
        runtime=cohort_minutes,
    script:
        "../scripts/export_subjects.py"


for suffix, own, its_studies in plan.per_model():

    rule:
        """Their fits against the data."""
        name:
            f"draw_subjects{suffix}"
        input:
            cohort=of_study(plan.cohort),
            posterior=f"{STUDY}/single_subject/posterior.npz",
            quality=f"{STUDY}/single_subject/fit_quality.tsv",
            kernels=ancient(of_study(plan.kernels)),
        output:
            shown(f"single_subject/{own.fit_figure}.png", "fit", "Single subjects"),
        log:
            f"{LOGS}/draw_subjects.log",
        wildcard_constraints:
            study=its_studies,
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=cohort_memory,
            runtime=cohort_minutes,
        params:
            note=of_study(plan.note),
        script:
            "../scripts/draw_subjects.py"
