rule load_cohort:
    """Read and check all of a study's data."""
    input:
        files=of_study(plan.input_files),
        series=extracted("timeseries/{}.tsv"),
        voxels=extracted("timeseries/rois/{}.tsv"),
        warnings=extracted("timeseries/rois/{}.warnings.json"),
    output:
        cohort=f"{STUDY}/cohort.npz",
        runs=f"{STUDY}/runs.tsv",
    log:
        f"{LOGS}/load_cohort.log",
    wildcard_constraints:
        study=plan.names(lambda one: not one.simulation or renders(one)),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=input_memory,
        runtime=doubling(20),
    params:
        study=of_study(plan.cohort_settings, True),
    script:
        "../scripts/build_cohort.py"


rule record_study:
    """Write down the study with its defaults, versions and checksums."""
    input:
        cohort=of_study(plan.cohort),
        files=of_study(plan.input_files),
    output:
        f"{STUDY}/study.resolved.yaml",
    log:
        f"{LOGS}/record_study.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=cohort_memory,
        runtime=doubling(30),
    params:
        study=lambda wildcards: plan.part(plan.studies[wildcards.study]),
    script:
        "../scripts/record_study.py"
