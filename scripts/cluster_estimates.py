from pathlib import Path

from hugedcm.analysis.cohorts import study_from
from hugedcm.analysis.two_stage import cluster_estimates
from hugedcm.workflow.job import job

with job(snakemake):
    manifests = [Path(file) for file in snakemake.input.files]
    cluster_estimates(
        study_from(snakemake.params.study), manifests, Path(snakemake.input.estimates).parent
    )
