from hugedcm.report import mcmc as mcmc_chapters


rule run_chain:
    """One Markov chain. If it is killed, the next try resumes from its checkpoint."""
    input:
        cohort=of_study(plan.cohort),
        shared=f"{STUDY}/inversion/shared.npz",
        kernels=ancient(of_study(plan.kernels)),
    output:
        f"{STUDY}/mcmc/K{{k}}/chain_{{chain}}.npz",
    log:
        f"{LOGS}/mcmc/K{{k}}_chain_{{chain}}.log",
    wildcard_constraints:
        chain=r"\d+",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=cohort_memory,
        runtime=lambda wildcards, input, attempt: needs.minutes(
            input.cohort, attempt, plan.studies[wildcards.study].mcmc.sweeps / 100
        ),
    params:
        settings=of_study(plan.chain_settings),
    script:
        "../scripts/run_chain.py"


rule pool_chains:
    """Relabel and pool the chains, and judge whether they have converged."""
    input:
        cohort=of_study(plan.cohort),
        chains=lambda wildcards: plan.chains(wildcards.study, wildcards.k),
        kernels=ancient(of_study(plan.kernels)),
    output:
        assignments=f"{STUDY}/mcmc/K{{k}}/assignments.tsv",
        subjects=f"{STUDY}/mcmc/K{{k}}/subjects.tsv",
        clusters=f"{STUDY}/mcmc/K{{k}}/clusters.tsv",
        fit_quality=f"{STUDY}/mcmc/K{{k}}/fit_quality.tsv",
        diagnostics=f"{STUDY}/mcmc/K{{k}}/diagnostics.tsv",
    log:
        f"{LOGS}/mcmc/K{{k}}_pool.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=cohort_memory,
        runtime=cohort_minutes,
    params:
        note=of_study(plan.note),
    script:
        "../scripts/pool_chains.py"


rule draw_chains:
    """The sampled assignments and cluster means."""
    input:
        cohort=of_study(plan.cohort),
        assignments=f"{STUDY}/mcmc/K{{k}}/assignments.tsv",
        clusters=f"{STUDY}/mcmc/K{{k}}/clusters.tsv",
        diagnostics=f"{STUDY}/mcmc/K{{k}}/diagnostics.tsv",
    output:
        report(
            f"{STUDY}/mcmc/K{{k}}/assignments.png",
            caption="../report/assignments.rst",
            category="{study}",
            subcategory="MCMC, K = {k}",
        ),
        report(
            f"{STUDY}/mcmc/K{{k}}/clusters.png",
            caption="../report/clusters.rst",
            category="{study}",
            subcategory="MCMC, K = {k}",
        ),
    log:
        f"{LOGS}/mcmc/K{{k}}_draw.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=cohort_memory,
        runtime=cohort_minutes,
    params:
        groups=of_study(plan.true_groups),
        note=of_study(plan.note),
    script:
        "../scripts/draw_chains.py"


rule mcmc:
    input:
        plan.of_each_study(mcmc_chapters.inputs),
