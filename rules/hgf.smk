from hugedcm.workflow import hgf
from hugedcm.workflow.job import as_param

HGF = plan.file("hgf_validation")


rule compare_variants:
    """Fit each variant of the HGF to each subject, and select among them."""
    input:
        cohort=of_study(plan.cohort),
        kernels=ancient(of_study(plan.kernels)),
    output:
        summary=f"{STUDY}/variants/variants.tsv",
        evidence=f"{STUDY}/variants/subject_evidence.tsv",
        subjects=f"{STUDY}/variants/subjects.tsv",
        selection=shown("variants/selection.png", "variants", "Variants"),
    log:
        f"{LOGS}/compare_variants.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=cohort_memory,
        runtime=doubling(60),
    params:
        variants=lambda wildcards: as_param(
            plan.studies[wildcards.study].model.compared
        ),
        settings=of_study(plan.section, "single_subject"),
        note=of_study(plan.note),
    script:
        "../scripts/compare_variants.py"


rule run_hgf_experiment:
    """One experiment of the targets `hgf_study` and `hgf_calibration`."""
    input:
        lambda wildcards: plainly(hgf.experiment_inputs)(plan, wildcards.experiment),
        kernels=ancient(plan.file(".kernels_hgf")),
    output:
        f"{HGF}/runs/{{experiment}}.json",
    log:
        f"{HGF}/logs/{{experiment}}.log",
    wildcard_constraints:
        experiment="|".join(
            [*hgf.study_experiments(plan), *hgf.CALIBRATION_EXPERIMENTS]
        ),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(60),
    params:
        settings=lambda wildcards: hgf.experiment_settings(plan, wildcards.experiment),
    script:
        "../scripts/run_hgf_experiment.py"


for target, experiments, tables, drawings in hgf.summaries(plan):

    rule:
        """The tables and figures of one of those targets."""
        name:
            f"summarise_{target}"
        input:
            expand(rules.run_hgf_experiment.output, experiment=experiments),
        output:
            **{name: f"{HGF}/{name}.tsv" for name in tables},
            **{name: f"{HGF}/{name}.png" for name in drawings},
        log:
            f"{HGF}/logs/summarise_{target}.log",
        localrule: True
        conda:
            ENVIRONMENT
        threads: 1
        resources:
            mem_mb=doubling(600),
            runtime=doubling(10),
        script:
            "../scripts/summarise_hgf.py"


rule hgf_study:
    input:
        hgf.target_files(plan, "hgf_study"),


rule hgf_calibration:
    input:
        hgf.target_files(plan, "hgf_calibration"),
