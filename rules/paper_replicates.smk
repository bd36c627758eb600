rule fit_replicate:
    """Draw a synthetic cohort anew, and fit it with both schemes for every K."""
    input:
        of_study(plan.input_files),
        kernels=ancient(of_study(plan.kernels)),
    output:
        f"{STUDY}/replicates/draw_{{draw}}.tsv",
    log:
        f"{LOGS}/replicates/draw_{{draw}}.log",
    wildcard_constraints:
        draw=r"\d+",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(20),
    params:
        study=of_study(plan.cohort_settings),
        schemes=of_study(reproduction.draw_settings),
    script:
        "../scripts/fit_replicate.py"


rule gather_replicates:
    """All draws in one table and one figure."""
    input:
        reproduction.draws(),
    output:
        table=plan.file("replicates.tsv"),
        figure=report(
            plan.file("figures", "replicates.png"),
            caption="../report/replicates.rst",
            category="Yao et al. (2018)",
        ),
    log:
        plan.file(".logs", "gather_replicates.log"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=doubling(10),
    script:
        "../scripts/gather_replicates.py"


rule replicates:
    input:
        reproduction.replicates(),
