rule select_restart:
    """The best restart for one K, as a stored fit and as tables."""
    input:
        cohort=of_study(plan.cohort),
        batches=lambda wildcards: plan.batches(wildcards.study, int(wildcards.k)),
        kernels=ancient(KERNELS),
    output:
        posterior=f"{STUDY}/K{{k}}/posterior.npz",
        assignments=f"{STUDY}/K{{k}}/assignments.tsv",
        subjects=f"{STUDY}/K{{k}}/subjects.tsv",
        clusters=f"{STUDY}/K{{k}}/clusters.tsv",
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


rule select_model:
    """Compare the numbers of clusters."""
    input:
        cohort=of_study(plan.cohort),
        posteriors=of_study(plan.for_each_k, "K{k}/posterior.npz"),
        quality=of_study(plan.for_each_k, "K{k}/fit_quality.tsv"),
        records=of_study(plan.for_each_k, "inversion/records_K{k}.npz"),
    output:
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
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=cohort_memory,
        runtime=cohort_minutes,
    params:
        note=of_study(plan.note),
    script:
        "../scripts/select_model.py"


rule export_gcm:
    """The winning fit as a GCM file for SPM."""
    input:
        cohort=of_study(plan.cohort),
        posteriors=of_study(plan.for_each_k, "K{k}/posterior.npz"),
        kernels=ancient(KERNELS),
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
