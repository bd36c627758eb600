rule simulate:
    """Draw a cohort from the study's `simulation` section."""
    input:
        of_study(plan.input_files),
        kernels=ancient(of_study(plan.kernels)),
    output:
        cohort=f"{STUDY}/cohort.npz",
        runs=f"{STUDY}/runs.tsv",
        truth=f"{STUDY}/true_parameters.tsv",
    log:
        f"{LOGS}/simulate.log",
    wildcard_constraints:
        study=plan.names(lambda one: one.simulation and not renders(one)),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(20),
    params:
        study=of_study(plan.cohort_settings),
    script:
        "../scripts/build_cohort.py"


checkpoint render_images:
    """Draw a cohort and write it as a BIDS dataset, for extraction to read."""
    input:
        of_study(plan.input_files),
        kernels=ancient(of_study(plan.kernels)),
    output:
        bids=directory(f"{STUDY}/bids"),
        truth=f"{STUDY}/true_parameters.tsv",
    log:
        f"{LOGS}/render_images.log",
    wildcard_constraints:
        study=plan.names(renders),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(2000),
        runtime=doubling(20),
    params:
        study=of_study(plan.cohort_settings),
    script:
        "../scripts/render_images.py"
