rule compile_kernels:
    """Compile once, so that all other jobs find the kernels in the cache."""
    output:
        touch(plan.file(".kernels_{kind}")),
    log:
        plan.file(".logs", "compile_kernels_{kind}.log"),
    wildcard_constraints:
        kind=r"\w+",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(10),
    script:
        "../scripts/compile_kernels.py"


rule fit_shared:
    """The one-cluster fit, from which every K and restart starts."""
    input:
        cohort=of_study(plan.cohort),
        alone=of_study(plan.fits_to_cluster),
        kernels=ancient(of_study(plan.kernels)),
    output:
        f"{STUDY}/inversion/shared.npz",
    log:
        f"{LOGS}/fit_shared.log",
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=cohort_memory,
        runtime=shared_minutes,
    params:
        recipe=of_study(plan.recipe),
    script:
        "../scripts/fit_shared.py"


rule invert:
    """A batch of restarts for one K."""
    input:
        cohort=of_study(plan.cohort),
        shared=of_study(plan.shared_fit),
        kernels=ancient(of_study(plan.kernels)),
    output:
        f"{STUDY}/inversion/K{{k}}_restarts_{{first}}-{{last}}.npz",
    log:
        f"{LOGS}/invert/K{{k}}_restarts_{{first}}-{{last}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=cohort_memory,
        runtime=restart_minutes,
    params:
        recipe=of_study(plan.recipe),
    script:
        "../scripts/invert.py"
