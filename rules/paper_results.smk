rule fit_ascent:
    """The default scheme for every K, to stand beside the published one."""
    input:
        cohort=of_study(plan.cohort),
        kernels=ancient(of_study(plan.kernels)),
    output:
        directory(f"{STUDY}/ascent"),
    log:
        f"{LOGS}/fit_ascent.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=cohort_memory,
        runtime=doubling(30),
    params:
        settings=of_study(reproduction.ascent_settings),
    script:
        "../scripts/fit_ascent.py"


rule fit_shrinkage:
    """The first group's subjects, fitted alone and by empirical Bayes."""
    input:
        cohort=of_study(plan.cohort),
        kernels=ancient(of_study(plan.kernels)),
    output:
        f"{STUDY}/shrinkage.tsv",
    log:
        f"{LOGS}/fit_shrinkage.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=cohort_memory,
        runtime=doubling(20),
    params:
        settings=of_study(reproduction.shrinkage_settings),
        note=of_study(plan.note),
    script:
        "../scripts/fit_shrinkage.py"


rule draw_paper:
    """The paper's figures, and those that compare the schemes."""
    input:
        reproduction.results(),
    output:
        [
            report(
                plan.file("figures", f"{stem}.png"),
                caption="../report/paper_figure.rst",
                category="Yao et al. (2018)",
            )
            for stem in paper_targets.FIGURES
        ],
        [plan.file("figures", f"{stem}.pdf") for stem in paper_targets.FIGURES],
    log:
        plan.file(".logs", "draw_paper.log"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(10),
    params:
        sources=reproduction.sources(),
    script:
        "../scripts/draw_paper.py"


rule judge_claims:
    """Each number of the paper's Results beside ours, with a verdict."""
    input:
        reproduction.results(),
    output:
        table=report(
            plan.file("reproduction.tsv"),
            caption="../report/reproduction.rst",
            category="Yao et al. (2018)",
        ),
        page=plan.file("reproduction.md"),
    log:
        plan.file(".logs", "judge_claims.log"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(1000),
        runtime=doubling(10),
    params:
        sources=reproduction.sources(),
    script:
        "../scripts/judge_claims.py"
