rule draw_evidence:
    """The free energy of each K and of each restart."""
    input:
        selection=f"{STUDY}/model_selection.tsv",
        restarts=f"{STUDY}/restarts.tsv",
    output:
        report(
            f"{STUDY}/figures/evidence.png",
            caption="../report/evidence.rst",
            category="{study}",
            subcategory="Evidence",
        ),
    log:
        f"{LOGS}/draw_evidence.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=doubling(10),
    params:
        note=of_study(plan.note),
    script:
        "../scripts/draw_evidence.py"


rule draw_separation:
    """Every subject along the direction that separates the groups."""
    input:
        assessment=f"{STUDY}/inversion/verdict.npz",
        assignments=lambda wildcards: plan.for_each_k(
            wildcards.study, "K{k}/assignments.tsv"
        )[0],
    output:
        report(
            f"{STUDY}/figures/separation.png",
            caption="../report/separation.rst",
            category="{study}",
            subcategory="Answer",
        ),
    log:
        f"{LOGS}/draw_separation.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=doubling(10),
    params:
        note=of_study(plan.note),
    script:
        "../scripts/draw_separation.py"


for suffix, own, its_studies in plan.per_model():

    rule:
        """Assignments, cluster means, weights and the fitted data for one K."""
        name:
            f"draw_fit{suffix}"
        input:
            cohort=of_study(plan.cohort),
            posterior=f"{STUDY}/K{{k}}/posterior.npz",
            quality=f"{STUDY}/K{{k}}/fit_quality.tsv",
            kernels=ancient(of_study(plan.kernels)),
        output:
            **drawn("fit", own.fit_figure, "figures/K{k}_", "fit", "K = {k}"),
            assignments=report(
                f"{STUDY}/figures/K{{k}}_assignments.png",
                caption="../report/assignments.rst",
                category="{study}",
                subcategory="K = {k}",
            ),
            clusters=report(
                f"{STUDY}/figures/K{{k}}_clusters.png",
                caption="../report/clusters.rst",
                category="{study}",
                subcategory="K = {k}",
            ),
            weights=report(
                f"{STUDY}/figures/K{{k}}_weights.png",
                caption="../report/weights.rst",
                category="{study}",
                subcategory="K = {k}",
            ),
        log:
            f"{LOGS}/draw_fit_K{{k}}.log",
        wildcard_constraints:
            study=its_studies,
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
            "../scripts/draw_fit.py"
