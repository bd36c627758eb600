from hugedcm.workflow.checks import ITEMS_PER_JOB
from hugedcm.workflow.checks import CheckPlan

checking = CheckPlan(plan)


rule run_check:
    """A batch of a check's subsamples, simulated cohorts, priors or networks."""
    input:
        cohort=of_study(plan.cohort),
        posteriors=of_study(plan.for_each_k, "K{k}/posterior.npz"),
        single_fits=checking.single_fits,
        kernels=ancient(of_study(plan.kernels)),
    output:
        f"{STUDY}/checks/parts/{{check}}_from_{{first}}.json",
    log:
        f"{LOGS}/checks/{{check}}_from_{{first}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=cohort_memory,
        runtime=lambda wildcards, input, attempt: needs.minutes(
            input.cohort, attempt, 20 * ITEMS_PER_JOB
        ),
    params:
        settings=lambda wildcards: checking.settings(wildcards),
    script:
        "../scripts/run_check.py"


rule tabulate_check:
    """A check's table."""
    input:
        parts=checking.parts,
        posteriors=of_study(plan.for_each_k, "K{k}/posterior.npz"),
    output:
        f"{STUDY}/checks/{{check}}.tsv",
    log:
        f"{LOGS}/checks/{{check}}.log",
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
        "../scripts/tabulate_check.py"


rule draw_check:
    """A check's figure."""
    input:
        checking.tables_to_draw,
    output:
        report(
            f"{STUDY}/checks/{{check}}.png",
            caption="../report/checks.rst",
            category="{study}",
            subcategory="Checks",
        ),
    log:
        f"{LOGS}/checks/draw_{{check}}.log",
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
        "../scripts/draw_check.py"


rule checks:
    input:
        checking.targets(),
