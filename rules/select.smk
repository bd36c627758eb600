rule select_restart:
    """The best restart for one K, as a stored fit and as tables."""
    input:
        cohort=of_study(plan.cohort),
        batches=lambda wildcards: plan.batches(wildcards.study, int(wildcards.k)),
        kernels=ancient(of_study(plan.kernels)),
    output:
        posterior=f"{STUDY}/K{{k}}/posterior.npz",
        assignments=f"{STUDY}/K{{k}}/assignments.tsv",
        subjects=f"{STUDY}/K{{k}}/subjects.tsv",
        clusters=f"{STUDY}/K{{k}}/clusters.tsv",
        differences=f"{STUDY}/K{{k}}/differences.tsv",
        fit_quality=f"{STUDY}/K{{k}}/fit_quality.tsv",
        records=f"{STUDY}/inversion/records_K{{k}}.npz",
    log:
        f"{LOGS}/select_restart_K{{k}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=cohort_memory,
        runtime=cohort_minutes,
    params:
        note=of_study(plan.note),
    script:
        "../scripts/select_restart.py"


rule tabulate_covariates:
    """The covariates' effects in the fit for one K."""
    input:
        f"{STUDY}/K{{k}}/posterior.npz",
    output:
        f"{STUDY}/K{{k}}/covariates.tsv",
    log:
        f"{LOGS}/tabulate_covariates_K{{k}}.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=input_memory,
        runtime=doubling(10),
    params:
        note=of_study(plan.note),
    script:
        "../scripts/tabulate_covariates.py"


rule select_model:
    """Compare the numbers of clusters, and give the verdict."""
    input:
        cohort=of_study(plan.cohort),
        posteriors=of_study(plan.for_each_k, "K{k}/posterior.npz"),
        quality=of_study(plan.for_each_k, "K{k}/fit_quality.tsv"),
        records=of_study(plan.for_each_k, "inversion/records_K{k}.npz"),
        kernels=ancient(of_study(plan.kernels)),
    output:
        verdict=report(
            f"{STUDY}/verdict.tsv",
            caption="../report/verdict.rst",
            category="{study}",
            subcategory="Answer",
        ),
        outliers=f"{STUDY}/outliers.tsv",
        assessment=f"{STUDY}/inversion/verdict.npz",
        selection=report(
            f"{STUDY}/model_selection.tsv",
            caption="../report/model_selection.rst",
            category="{study}",
            subcategory="Evidence",
        ),
        restarts=f"{STUDY}/restarts.tsv",
        warnings=f"{STUDY}/warnings.txt",
    log:
        f"{LOGS}/select_model.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=cohort_memory,
        runtime=verdict_minutes,
    params:
        settings=of_study(plan.verdict_settings),
        note=of_study(plan.note),
    script:
        "../scripts/select_model.py"


rule export_gcm:
    """The fit that the verdict describes, as a GCM file for SPM."""
    input:
        cohort=of_study(plan.cohort),
        posteriors=of_study(plan.for_each_k, "K{k}/posterior.npz"),
        assessment=f"{STUDY}/inversion/verdict.npz",
        kernels=ancient(of_study(plan.kernels)),
    output:
        f"{STUDY}/GCM.mat",
    log:
        f"{LOGS}/export_gcm.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=cohort_memory,
        runtime=cohort_minutes,
    script:
        "../scripts/export_gcm.py"
