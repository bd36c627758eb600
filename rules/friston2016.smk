from hugedcm.workflow import friston2016


rule judge_friston2016:
    """Figures 4 to 13 of Friston et al. (2016), and their claims with our verdicts."""
    input:
        of_study(friston2016.inputs, plan),
    output:
        [f"{STUDY}/{file}" for file in friston2016.RESULTS],
    log:
        f"{LOGS}/judge_friston2016.log",
    wildcard_constraints:
        study=plan.names(friston2016.is_the_papers),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(10),
    params:
        note=of_study(plan.note),
    script:
        "../scripts/judge_friston2016.py"


rule friston2016:
    input:
        lambda wildcards: plainly(friston2016.targets)(plan),
