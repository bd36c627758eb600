rule extract:
    """Summarise the regions of one run."""
    input:
        extraction_inputs,
    output:
        series=f"{STUDY}/timeseries/{{stem}}.tsv",
        voxels=f"{STUDY}/timeseries/rois/{{stem}}.tsv",
        warnings=f"{STUDY}/timeseries/rois/{{stem}}.warnings.json",
        picture=report(
            f"{STUDY}/timeseries/rois/{{stem}}.png",
            caption="../report/rois.rst",
            category="{study}",
            subcategory="Regions",
        ),
    log:
        f"{LOGS}/extract/{{stem}}.log",
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(1500),
        runtime=doubling(10),
    params:
        run=lambda wildcards: plan.extraction_settings(wildcards.study, wildcards.stem),
    script:
        "../scripts/extract.py"


rule count_voxels:
    """Join the runs' tables of voxel counts."""
    input:
        extracted("timeseries/rois/{}.tsv"),
    output:
        f"{STUDY}/voxels.tsv",
    log:
        f"{LOGS}/count_voxels.log",
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=doubling(500),
        runtime=doubling(10),
    script:
        "../scripts/count_voxels.py"
