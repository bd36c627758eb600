from hugedcm.analysis.known_groups import catalogue
from hugedcm.workflow import known_groups as grouping


rule collect_spm_posteriors:
    """The posteriors that SPM stored in the study's DCM files."""
    input:
        files=of_study(plan.input_files),
        cohort=of_study(plan.cohort),
    output:
        f"{STUDY}/group/spm_posteriors.npz",
    log:
        f"{LOGS}/collect_spm_posteriors.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=input_memory,
        runtime=doubling(30),
    params:
        settings=of_study(plan.cohort_settings),
    script:
        "../scripts/collect_spm_posteriors.py"


rule refit_models:
    """Fit every named model to every subject."""
    input:
        cohort=of_study(plan.cohort),
        posteriors=of_study(grouping.posteriors, plan),
        templates=of_study(plan.template_files, catalogue.MODEL_KEYS),
        kernels=ancient(of_study(plan.kernels)),
    output:
        f"{STUDY}/group/refits.npz",
    log:
        f"{LOGS}/refit_models.log",
    conda:
        ENVIRONMENT
    threads: 2
    resources:
        mem_mb=cohort_memory,
        runtime=lambda wildcards, input, attempt: needs.minutes(
            input.cohort, attempt, 60
        ),
    params:
        settings=of_study(grouping.settings, plan, catalogue.MODEL_KEYS),
        fitting=of_study(plan.section, "single_subject"),
    script:
        "../scripts/refit_models.py"


for analysis_name, analysis in catalogue.ANALYSES.items():

    rule:
        """One analysis of known groups, as tables and figures."""
        name:
            f"group_{analysis_name}"
        input:
            cohort=of_study(plan.cohort),
            posteriors=of_study(grouping.posteriors, plan),
            templates=of_study(plan.template_files, analysis.keys),
            refits=of_study(grouping.refits, plan, analysis.keys),
        output:
            [f"{STUDY}/group/{stem}.tsv" for stem in analysis.tables],
            [
                report(
                    f"{STUDY}/group/{stem}.png",
                    caption=f"../report/group_{stem}.rst",
                    category="{study}",
                    subcategory="Known groups",
                )
                for stem in analysis.figures
            ],
        log:
            f"{LOGS}/group_{analysis_name}.log",
        wildcard_constraints:
            study=plan.names(analysis.applies),
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=input_memory,
            runtime=doubling(60),
        params:
            analysis=analysis_name,
            settings=of_study(grouping.settings, plan, analysis.keys),
            note=of_study(plan.note),
        script:
            "../scripts/analyse_group.py"


rule compare_with_tutorial:
    """Our findings on the semantic laterality cohort beside the published ones."""
    input:
        of_study(grouping.tutorial_inputs, plan),
    output:
        f"{STUDY}/group/tutorial.tsv",
    log:
        f"{LOGS}/compare_with_tutorial.log",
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
        "../scripts/compare_with_tutorial.py"


rule group:
    input:
        plan.of_each_study(catalogue.files),


rule tutorial:
    input:
        plan.of_each_study(grouping.tutorial_files),
